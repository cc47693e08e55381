"""Each public name has a whole docstring, an example that runs, and a place on the API page."""

import dataclasses
import doctest
import inspect
import operator
import re

import pytest
from matplotlib import pyplot

import pysave
from pysave.analysis._benchmark import Benchmark
from pysave.analysis._compare import Comparison
from pysave.analysis._diagnose import Diagnosis, Finding
from pysave.analysis._evaluate import Evaluation
from pysave.analysis._sensitivity import Sensitivity
from pysave.analysis._study import SampleStudy, StageStudy
from pysave.analysis._summary import Statistics
from pysave.analysis._sweep import Sweep
from tests.oracles import ROOT

RETURNED = [
    Benchmark,
    Comparison,
    Diagnosis,
    Evaluation,
    Finding,
    SampleStudy,
    Sensitivity,
    StageStudy,
    Statistics,
    Sweep,
]
CLASSES = [pysave.Problem, pysave.Result, pysave.Discrete]
MODULES = ["library", "plot"]
EXPORTED = [name for name in pysave.__all__ if name not in MODULES]
EXPORTED += [f"{module}.{name}" for module in MODULES for name in getattr(pysave, module).__all__]


def members(cls):
    """Return the names of a class's public attributes, and those of its public methods."""
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    names = {name for name in [*dir(cls), *(f.name for f in fields)] if not name.startswith("_")}
    methods = {name for name in names if callable(getattr(cls, name, None))}
    return names - methods, methods


METHODS = [f"{cls.__name__}.{name}" for cls in CLASSES for name in sorted(members(cls)[1])]
PUBLIC = {name: operator.attrgetter(name)(pysave) for name in EXPORTED + METHODS}
# Users call none of the other classes.
CALLED = [k for k, v in PUBLIC.items() if inspect.isroutine(v) or k in ("Problem", "Discrete")]


def entries(thing, section):
    """Return the names that a section of the docstring lists, alone or in groups."""
    parts = re.split(r"(?m)^(\w+)\n-+\n", inspect.getdoc(thing))
    text = dict(zip(parts[1::2], parts[2::2], strict=True)).get(section, "")
    heads = re.findall(r"(?m)^(\S.*?)(?: : .*)?$", text)
    return sorted(name.lstrip("*") for head in heads for name in head.split(", "))


@pytest.mark.parametrize("name", ["pysave", *PUBLIC])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("Agg")
    text, report = inspect.getdoc(PUBLIC.get(name, pysave)), []
    test = doctest.DocTestParser().get_doctest(text, {"pysave": pysave}, name, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    pyplot.close("all")
    assert attempted
    assert not failed, "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_summary_is_one_sentence_on_one_line(name):
    assert re.match(r"[A-Z][^\n]*\.\n\n", text := inspect.getdoc(PUBLIC[name]))
    assert ". " not in text.splitlines()[0]


@pytest.mark.parametrize("name", CALLED)
def test_the_parameters_and_the_return_value_are_documented(name):
    signature = inspect.signature(PUBLIC[name])
    assert entries(PUBLIC[name], "Parameters") == sorted(set(signature.parameters) - {"self"})
    assert bool(entries(PUBLIC[name], "Returns")) == (signature.return_annotation is not None)


@pytest.mark.parametrize("cls", CLASSES + RETURNED)
def test_the_attributes_and_methods_are_documented(cls):
    attributes, methods = members(cls)
    assert entries(cls, "Attributes") == sorted(attributes)
    assert not [name for name in methods if not getattr(cls, name).__doc__]


def test_each_status_is_documented():
    assert entries(pysave.Status, "Attributes") == sorted(pysave.Status.__members__)


def test_the_api_page_shows_each_name_once():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = [f"pysave.{name}" for name in EXPORTED]
    names += [f"{cls.__module__}.{cls.__name__}" for cls in RETURNED]
    assert sorted(re.findall(r"(?m)^::: (\S+)$", page)) == sorted(names)
