import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysave
from pysave.library import example, family
from tests.oracles import linear_program

PROBLEMS = {
    "root": example("4.1"),
    "minimum": example("4.3"),
    "shared root": example("2.1"),
    **{f"kinks {seed}": family("no-root", 8, seed=seed) for seed in range(4)},
    "hard": family("hard-gave", 30),
    "LCP": pysave.Problem.from_lcp(*linear_program(5, 6, 0)[:2]),
}


def scaled(problem, factor):
    points = [0, 1] if "variable" in str(problem) else [()]
    A, b, B = (factor * np.array(part) for part in zip(*map(problem.at, points), strict=True))
    return pysave.Problem.from_scenarios(A, b, B)


@pytest.mark.parametrize("solver", ["ipopt", "newton"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_units_change_neither_x_nor_the_status(name, solver):
    plain, *others = (
        pysave.solve(scaled(PROBLEMS[name], f), solver=solver) for f in (1, 1e-8, 1e8)
    )
    for other in others:
        assert other.status == plain.status
        assert_allclose(other.x, plain.x, atol=1e-8)


@pytest.mark.parametrize("formulation", ["erm-sampled", "ev", "ev-bilinear", "ev-mpec"])
@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_other_formulations_in_any_units(formulation, factor):
    result = pysave.solve(scaled(example("2.1"), factor), formulation)
    assert result.status == "solved"
    assert_allclose(result.x, 1, atol=1e-8)
