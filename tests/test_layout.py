import ast

import pytest

from tests.oracles import ROOT, python

LAYERS = ["problem", "library", "formulations", "solvers", "analysis", "io", "report", "cli"]
PACKAGE = ROOT / "pysave"


def imports(path):
    """Yield the full name of everything that a file imports, even inside a function."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", ["shared", *LAYERS[:-1]])
def test_a_layer_imports_only_those_above_it(layer):
    shared = list(PACKAGE.glob("_[a-z]*.py"))
    files = shared if layer == "shared" else list((PACKAGE / layer).rglob("*.py"))
    above = [] if layer == "shared" else LAYERS[: LAYERS.index(layer) + 1]
    allowed = {*above, *(path.stem for path in shared)}
    names = {(path, name) for path in files for name in imports(path)}
    own = {(path, name) for path, name in names if name.split(".")[0] == "pysave"}
    assert own
    assert not [(path, name) for path, name in own if f"{name}.".split(".")[1] not in allowed]
    if layer == "problem":
        assert not [name for _, name in names if name.startswith("pyomo")]


def test_help_loads_nothing_heavy():
    run = python("-X", "importtime", "-m", "pysave", "--help")
    loaded = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    solvers = {"cyipopt", "pyscipopt", "gurobipy", "xpress", "cplex", "pysave.solvers"}
    assert "typer" in loaded
    assert not loaded & {"scipy.stats", "matplotlib", "distributed", *solvers}
