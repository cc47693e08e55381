import ast

import pytest

from pysave.formulations._build import FORMULATIONS
from tests.oracles import ROOT, python

LAYERS = [
    "linalg",
    "bridge",
    "problem",
    "library",
    "modelling",
    "formulations",
    "methods",
    "checks",
    "solvers",
    "analysis",
    "io",
    "report",
    "cli",
]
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
    if layer == "bridge":
        above = ["linalg", "bridge"]
    allowed = {*above, *(path.stem for path in shared)}
    names = {(path, name) for path in files for name in imports(path)}
    own = {(path, name) for path, name in names if name.split(".")[0] == "pysave"}
    assert own
    assert not [(path, name) for path, name in own if f"{name}.".split(".")[1] not in allowed]
    if layer in ("linalg", "problem", "methods"):
        assert not [name for _, name in names if name.startswith("pyomo")]


def test_help_loads_nothing_heavy():
    run = python("-X", "importtime", "-m", "pysave", "--help")
    loaded = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    solvers = {"cyipopt", "pyscipopt", "gurobipy", "xpress", "cplex", "pysave.solvers"}
    assert "typer" in loaded
    assert not loaded & {"scipy.stats", "matplotlib", "distributed", *solvers}


def test_only_its_own_layer_tests_the_name_of_a_formulation():
    def tests(tree):
        for node in ast.walk(tree):
            called = getattr(getattr(node, "func", None), "attr", None)
            if isinstance(node, ast.Compare | ast.Match) or called in ("startswith", "endswith"):
                yield from (part.value for part in ast.walk(node) if isinstance(part, ast.Constant))

    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("formulations/*.py")):
        assert not set(tests(ast.parse(path.read_text(encoding="utf-8")))) & set(FORMULATIONS), path
