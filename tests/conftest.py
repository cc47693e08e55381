import os

# Tests run in parallel, and threads on top of that only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def cli(monkeypatch, capfd):
    """Run the command in this process. Return its exit status, output and error output."""
    from pysave.cli._app import main

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["pysave", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capfd.readouterr()

    return run


def pytest_addoption(parser):
    parser.addoption("--commercial", action="store_true", help="run Gurobi, Xpress and CPLEX")


def pytest_runtest_setup(item):
    if item.get_closest_marker("commercial") and not item.config.getoption("commercial"):
        pytest.skip("commercial solvers run only with --commercial")
