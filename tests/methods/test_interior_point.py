import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from pysave.linalg._factor import factor
from pysave.linalg._least_squares import least_squares
from pysave.methods._equilibration import equilibrated
from pysave.methods._interior_point import interior_point
from pysave.problem._mcp import LCP
from tests.oracles import assert_solves_mixed, monotone, planted_mixed


def by_path(*lcp, afresh=False):
    scaled = equilibrated(LCP(*lcp), afresh=afresh)
    return next(p.z for p in interior_point(scaled.problem) if p.violated == 0) * scaled.columns


@pytest.mark.parametrize("n", [5, 40, 300])
@pytest.mark.parametrize("kind", ["symmetric", "skew", "general"])
def test_path_alone_solves_singular_and_degenerate_problems(kind, n):
    rng = np.random.default_rng(n)
    for _ in range(3):
        lcp = planted_mixed(monotone(kind, n, rng), rng)
        assert_solves_mixed(*lcp, by_path(*lcp))


@pytest.mark.parametrize("kind", ["symmetric", "skew", "general"])
def test_units_and_the_signs_of_equalities_do_not_matter(kind):
    rng = np.random.default_rng(0)
    M, q, lower, upper = lcp = planted_mixed(monotone(kind, 100, rng), rng)
    rows, columns = 10 ** rng.uniform(-10, 10, (2, 100))
    rows[np.isinf(lower) & np.isinf(upper) & (rng.random(100) < 0.5)] *= -1
    M = sparse.csr_array(rows[:, None] * M.toarray() * columns)
    z = by_path(M, rows * q, lower / columns, upper / columns, afresh=True)
    assert_solves_mixed(*lcp, z * columns, exact=False)


def test_bounds_far_away_do_not_matter():
    rng = np.random.default_rng(0)
    for _ in range(10):
        M, q, lower, upper = planted_mixed(monotone("general", 40, rng), rng)
        lcp = M, q, np.maximum(lower, -1e12), np.minimum(upper, 1e20)
        assert_solves_mixed(*lcp, by_path(*lcp))


def test_path_gives_up_where_there_is_no_solution():
    M = np.array([[0.0, 1, -1], [-1, 0, 0], [1, 0, 0]])  # z₀ ≤ 1 and z₀ ≥ 2
    problem = equilibrated(LCP(M, np.array([1.0, 1, -2]), np.zeros(3), np.full(3, np.inf))).problem
    points = list(interior_point(problem))
    assert len(points) < 50
    assert all(point.violated != 0 for point in points)


def test_matrix_with_two_rows_on_one_column_is_singular():
    J = sparse.eye_array(100, format="lil")[::-1]
    J[0, 50] = J[3, 50] = 1
    assert factor(J.tocsr()) is not None
    J[3, 96] = 0
    assert factor(J.tocsr()) is None


def test_large_singular_least_squares():
    rng = np.random.default_rng(0)
    J = sparse.random_array((600, 600), density=0.004, rng=rng, format="csr")
    r = rng.normal(size=600)
    least = J @ np.linalg.lstsq(J.toarray(), r)[0] - r
    assert_allclose(np.linalg.norm(J @ least_squares(J, r) - r), np.linalg.norm(least), rtol=1e-2)


@pytest.mark.parametrize(("n", "waves"), [(6000, 0.5), (6000, 1), (6000, 2), (1002, 1), (2002, 2)])
def test_convex_regression_whose_multipliers_dwarf_the_data(n, waves):
    y = np.sin(2 * np.pi * waves * np.linspace(0, 1, n)) + 0.1 * np.sin(np.arange(n))
    D = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n))
    M = sparse.block_array([[sparse.eye_array(n), -D.T], [D, None]], format="csr")
    lower = np.r_[np.full(n, -np.inf), np.zeros(n - 2)]
    x = by_path(M, np.r_[-y, np.zeros(n - 2)], lower, np.full(2 * n - 2, np.inf))[:n]
    # x projects y on the convex sequences, so x − y = Dᵀλ with λ ≥ 0 and is orthogonal to x.
    multipliers = np.cumsum(np.cumsum(x - y))
    assert (D @ x).min() > -1e-8
    assert multipliers.min() > -1e-6 * multipliers.max()
    assert abs(x @ (x - y)) < 1e-6 * (y @ y)
