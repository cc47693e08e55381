import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pysave
from pysave import InputError, Problem
from pysave.library import example
from tests.oracles import MINIMUM_4_3, X_4_3, plain_sum, planted


def test_exact_figures_agree_with_quadrature():
    problem, x = example("4.3"), X_4_3 + 0.01

    def r(w):
        A, b, _ = problem.at(w)
        return A @ x - np.abs(x) - b

    found, by_row = pysave.evaluate(problem, x), integrate.quad_vec(lambda w: r(w) ** 2, 0, 1)[0]
    assert found.exact
    assert_allclose([found.objective, *found.interval], by_row.sum())
    assert_allclose(found.by_row, by_row)
    assert_allclose(found.at_mean, r(0.5) @ r(0.5))
    assert list(found.worst_rows) == list(np.argsort(-by_row))
    norms = [np.linalg.norm(r(w)) for w in np.linspace(0, 1, 2001)]
    assert_allclose(found.quantiles[0.95], np.quantile(norms, 0.95), rtol=0.01)


def test_scenarios_of_unequal_probability():
    problem = Problem.from_scenarios([[[3]]] * 3, [[1], [2], [6]], probabilities=[0.2, 0.7, 0.1])
    found = pysave.evaluate(problem, [1])
    assert_allclose([found.objective, found.at_mean], [0.2 + 1.6, 0.2**2])
    assert (found.quantiles[0.5], found.quantiles[0.75], found.quantiles[0.95]) == (0, 1, 4)


@pytest.mark.parametrize("sampler", ["sobol", "halton", "random"])
@pytest.mark.parametrize("kind", ["affine", "function"])
def test_interval_covers_the_truth(kind, sampler):
    if kind == "affine":  # r = ω₀ + ω₁ − 1
        problem = Problem.affine([[2]], [2], omega=[stats.norm(), stats.expon()], db=[[-1], [-1]])
        truth = 2
    else:  # r = −exp(ω)
        problem = Problem.from_function(lambda w: ([[2]], 1 + np.exp(w)), omega=stats.uniform())
        truth = (np.e**2 - 1) / 2
    settings = {"samples": 128, "sampler": sampler}
    low, high = np.array(
        [pysave.evaluate(problem, [1], seed=seed, **settings).interval for seed in range(100)]
    ).T
    assert ((low <= truth) & (truth <= high)).sum() >= 90
    assert np.median(high - low) < truth


def test_samples_are_fresh():
    seen = []
    problem = Problem.from_function(lambda w: seen.append(w[0]) or ([[3]], w), omega=stats.norm())
    for sampler in ("sobol", "halton", "random"):
        seen.clear()
        result = pysave.solve(problem, samples=64, sampler=sampler)
        pysave.evaluate(problem, result.x, samples=64, sampler=sampler)
        assert len(set(seen)) == 128


def test_given_points_and_no_randomness():
    problem, root = planted(4, 0)
    found = pysave.evaluate(problem, -root, samples=[0, 2, 2])
    assert_allclose(found.objective, plain_sum([problem.at(k) for k in (0, 2, 2)], -root))
    assert pysave.evaluate(Problem([[3]], [2]), [2]).interval == (4, 4)
    with pytest.raises(InputError, match="One sample"):
        pysave.evaluate(problem, root, samples=1)


def test_study_shows_the_solution_settle():
    study = pysave.sample_study(example("4.3"), samples=512)
    assert [r.samples for r in study.results] == [8, 16, 32, 64, 128, 256, 512]
    first, last = (study.evaluations[k].objective - MINIMUM_4_3 for k in (0, -1))
    assert -1e-15 < last < first / 100
    assert "out of sample" in str(study)
