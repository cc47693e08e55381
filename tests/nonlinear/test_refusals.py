"""Every public name, given a nonlinear problem, works or says what serves instead."""

import re
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure
from pyomo.mpec import Complementarity, complements

import pysave
from pysave import plot
from pysave.formulations._build import FORMULATIONS

LINEAR_WORDS = re.compile(r"LCP|absolute value equation|Mz|M z|M\(ω\)|A\(ω\)")
REMEDY = re.compile(r"\b(Use|Give|Solve|Keep)\b")


def rows(z, w=(3.0,), exp=np.exp):
    return [exp(z[0]) + z[1] - w[0], z[1] ** 3 + z[0] + 1]


def stated(source, random):
    law = pysave.Discrete([2.0, 4.0]) if random else None
    if source == "function":
        return pysave.Problem.from_mcp(rows, 2, omega=law)
    m = pyo.ConcreteModel()
    m.z, m.w = pyo.Var(range(2)), pyo.Param(initialize=3, mutable=True)
    w = rows(m.z, [m.w], pyo.exp)
    m.pair = Complementarity(range(2), rule=lambda m, i: complements(m.z[i] >= 0, w[i] >= 0))
    return pysave.from_pyomo(m, uncertain={"w": law} if random else None)


@pytest.fixture(scope="module", params=[(s, r) for s in ("model", "function") for r in (0, 1)])
def case(request):
    source, random = request.param
    result = pysave.solve(problem := stated(source, random))
    return SimpleNamespace(problem=problem, result=result, random=random, algebra=source == "model")


def drawn(draw, *arguments):
    ax = draw(*arguments, ax=Figure().subplots())
    return ax.get_xlabel(), ax.get_ylabel()


def saved(c, path):
    texts = []
    for suffix in (".json", ".md", ".tex", ".csv", ".html", ".xlsx", ".npy", ".mat"):
        pysave.save_result(c.result, file := path / f"r{suffix}", problem=c.problem)
        texts += [file.read_text("utf-8")] if len(texts) < 5 else []
    assert pysave.load_result(path / "r.json").z == pytest.approx(c.result.z)
    return re.sub(r"base64,[^\"]*|<svg.*?</svg>", "", "".join(texts), flags=re.DOTALL)


def on_own_variables(c, path):
    m = pyo.ConcreteModel()
    m.z = pyo.Var(range(2))
    m.part = pysave.block(c.problem, z=m.z)
    return pysave.solve(m)


def built(c, path):
    model = pysave.build(c.problem)
    for suffix in (".nl", ".gms"):
        pysave.export(model, path / f"m{suffix}")
    pysave.load_solution(model, c.result)
    assert pysave.solve(model).z == pytest.approx(c.result.z)


def printed(c, path):
    p, r = c.problem, c.result
    return p, p._repr_html_(), p.mean(), p.n, p.names, p.parameters, r, r.to_dict(), r.to_frame()


def compared(c, path):
    table = pysave.compare(c.problem, ["newton", "smoothing-gradient", "cplex"], x0=c.result)
    assert list(table.results) == ["newton"]
    assert all("nonlinear" in reason for reason in table.skipped.values())
    return table, table.to_csv(), drawn(plot.comparison, table), drawn(plot.convergence, table)


def evaluated(c, path):
    evaluation = pysave.evaluate(c.problem, c.result)
    assert evaluation.objective == pytest.approx(c.result.objective, rel=1e-9)
    return evaluation, drawn(plot.residuals, evaluation)


def benchmarked(c, path):
    runs = pysave.benchmark([c.problem], ["newton", "picard"], x0=c.result)
    return runs, runs.to_latex(), drawn(plot.profile, runs)


def swept(c, path):
    sweep = pysave.solve_scenarios(c.problem)
    pysave.save_result(sweep, path / "s.md", problem=c.problem)
    return sweep, sweep[0], drawn(plot.bands, sweep), drawn(plot.distributions, sweep)


# The public names that each call covers, and the trait that a problem needs for it to work.
CALLS = {
    "Problem Result from_pyomo solve": (printed, True),
    "save_result load_result": (saved, True),
    "compare": (compared, True),
    "benchmark": (benchmarked, True),
    "evaluate": (evaluated, True),
    "block": (on_own_variables, "algebra"),
    "build export load_solution": (built, "algebra"),
    "sample_study": (lambda c, _: pysave.sample_study(c.problem, samples=[4], x0=[1, 0]), "random"),
    "solve_scenarios": (swept, True),
    "extensive_form": (lambda c, _: pysave.extensive_form(c.problem, ["z[0]"]), True),
    "sensitivity": (lambda c, _: pysave.sensitivity(c.problem), "random"),
    "save": (lambda c, path: pysave.save(c.problem, path / "p.toml"), False),
    "diagnose": (lambda c, _: pysave.diagnose(c.problem), False),
    "all_solutions": (lambda c, _: pysave.all_solutions(c.problem), False),
    "plot": (lambda c, _: drawn(plot.landscape, c.problem), False),
    "Problem": (lambda c, _: c.problem.at(), False),
}


def test_every_public_name_is_covered():
    others = "Discrete InputError SolverUnavailableError Status lcp_pair library load"
    assert set(pysave.__all__) == {*" ".join([*CALLS, others]).split(), "maximum", "minimum"}


@pytest.mark.parametrize("names", CALLS)
def test_it_works_or_refuses(names, case, tmp_path):
    call, works = CALLS[names]
    works = getattr(case, works) if isinstance(works, str) else works
    try:
        text, worked = repr(call(case, tmp_path)), True
    except pysave.InputError as error:
        text, worked = str(error), False
    assert worked == bool(works), text
    assert worked or (REMEDY.search(text) and not list(tmp_path.iterdir()))
    assert not LINEAR_WORDS.search(text)


@pytest.mark.parametrize("name", sorted(set(FORMULATIONS) - {"erm", "erm-natural", "mcp"}))
def test_other_formulations_name_those_that_serve(name, case):
    for call in (pysave.build, pysave.solve):
        with pytest.raises(pysave.InputError, match=r"nonlinear.*'erm-natural'"):
            call(case.problem, name)


def test_mcp_refuses_a_random_problem():
    with pytest.raises(pysave.InputError, match=r"problem\.mean\(\)"):
        pysave.build(stated("model", True), "mcp")
