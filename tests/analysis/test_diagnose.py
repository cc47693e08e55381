import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats

import pysave
from pysave import InputError, Problem
from pysave.library import example, family


def orthants(n):
    return map(np.array, itertools.product([-1.0, 1.0], repeat=n))


def enumerated(A, b, B):
    """Return the roots, or None if they are not isolated, by linear programs on each orthant."""
    roots, direction = set(), np.sqrt(np.arange(2, 2 + A.shape[1]))
    for s in orthants(A.shape[1]):
        if optimize.nnls(A * s - B, b)[1] < 1e-9:
            ends = [optimize.linprog(c, A_eq=A * s - B, b_eq=b) for c in (direction, -direction)]
            if not ends[1].success or abs(ends[0].fun + ends[1].fun) > 1e-7:
                return None
            roots.add(tuple(np.round(s * ends[0].x, 8) + 0.0))
    return sorted(roots)


def random_data(seed, n, whole_numbers, diagonal):
    rng = np.random.default_rng(seed)
    data = rng.integers(-2, 3, (3, n, n + 1)) if whole_numbers else rng.normal(size=(3, n, n + 1))
    (A, B, dA), (b, x, _) = data[..., :n].astype(float), data[..., n].astype(float)
    return A + diagonal * np.eye(n), b, B, dA * (rng.random((n, 1)) < 0.5), x


DRAWS = st.integers(0, 10**6), st.integers(1, 4), st.booleans(), st.sampled_from([0, 0, 2, 5])


@settings(max_examples=150)
@given(*DRAWS)
def test_all_solutions_agrees_with_enumeration(seed, n, whole_numbers, diagonal):
    A, b, B, _, _ = random_data(seed, n, whole_numbers, diagonal)
    if (expected := enumerated(A, b, B)) is None:
        with pytest.raises(InputError, match="not isolated"):
            pysave.all_solutions(Problem(A, b, B))
    else:
        found = sorted(map(tuple, pysave.all_solutions(Problem(A, b, B)).round(8)))
        assert_allclose(np.reshape(found, (-1, n)), np.reshape(expected, (-1, n)), atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_all_solutions_of_a_larger_problem_in_odd_units(seed):
    A, b, B = family("hard-ave", 12, seed=seed).at()
    expected = [x for s in orthants(12) if ((x := np.linalg.solve(A - B * s, b)) * s).min() > 0]
    rows, columns = 10 ** np.random.default_rng(0).uniform(-5, 5, (2, 12))
    problem = Problem(rows[:, None] * A * columns, rows * b, rows[:, None] * B * columns)
    assert_allclose(pysave.all_solutions(problem) * columns, sorted(map(tuple, expected)))


def test_all_corners_of_the_cube():
    assert_allclose(
        pysave.all_solutions(Problem(np.zeros((11, 11)), -np.ones(11))), [*orthants(11)]
    )


def test_roots_under_randomness():
    assert_allclose(pysave.all_solutions(example("4.1")), [[1, 3]])
    assert pysave.all_solutions(example("4.3")).shape == (0, 10)
    with pytest.raises(InputError, match="up to n = 30"):
        pysave.all_solutions(example("4.4"))


@settings(max_examples=200)
@given(*DRAWS, st.booleans())
def test_no_answer_contradicts_enumeration(seed, n, whole_numbers, diagonal, planted):
    A, b, B, dA, x = random_data(seed, n, whole_numbers, diagonal)
    b = A @ x - B @ np.abs(x) if planted else b
    found = pysave.diagnose(Problem.affine(A, b, B, omega=stats.norm(), dA=[dA], db=[dA @ x]))
    roots, tall = enumerated(A, b, B), (np.r_[A, dA], np.r_[b, dA @ x], np.r_[B, 0 * B])
    truth = {
        "solvable": roots != [],
        "unique": roots is not None and len(roots) == 1,
        "consistent": enumerated(*tall) != [],
        "bounded": enumerated(tall[0], 0 * tall[1], tall[2]) is not None,
    }
    assert {k: v["answer"] for k, v in found.to_dict().items()} == {
        name: "yes" if holds else "no" for name, holds in truth.items()
    }


def test_the_papers_examples():
    with_root, without = pysave.diagnose(example("2.1")), pysave.diagnose(example("4.3"))
    assert with_root.unique
    assert "σmin(A)" in with_root.unique.reason
    assert (with_root.consistent.answer, without.consistent.answer) == ("yes", "no")
    assert without.bounded


def test_large_sparse_problems():
    A, b, eye = family("grid", 100**2).at()
    assert pysave.diagnose(Problem.from_lcp(A - eye, b)).unique
    found = pysave.diagnose(Problem.affine(A, b, omega=stats.norm(), dA=[eye]))
    assert [f["answer"] for f in found.to_dict().values()] == ["yes", "yes", "no", "yes"]
    many = pysave.diagnose(Problem(sparse.eye_array(10_000) / 2, -np.ones(10_000)))
    assert (many.solvable.answer, many.unique.answer) == ("yes", "no")


def test_samples_prove_nothing_of_every_omega():
    problem = Problem.from_function(lambda w: ([[3]], [2 + (w[0] > 9)]), omega=stats.norm())
    assert pysave.diagnose(problem).consistent.answer == "unknown"
