import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.hermite_e import hermegauss
from numpy.testing import assert_allclose, assert_array_equal
from pyomo.core.expr.visitor import sizeof_expression
from scipy import integrate, sparse, stats

import pysave
from pysave import Discrete, Problem
from pysave.problem._distributions import as_distribution
from pysave.problem._sampling import Drawn, chunks
from tests.oracles import plain_sum


def objective(problem, x, formulation="erm", **options):
    return pyo.value(pysave.build(problem, formulation, x0=x, mu=0, **options).objective)


def random_affine(rng, n, K, density=1.0):
    A, B = rng.normal(size=(2, K + 1, n, n)) * (rng.random((2, K + 1, n, n)) < density)
    b = rng.normal(size=(K + 1, n))
    return A, b, B, lambda w: tuple(np.tensordot(np.r_[1, w], part, 1) for part in (A, b, B))


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 7),
    K=st.integers(1, 4),
    count=st.sampled_from([1, 2, 5, 70, 150]),
    kind=st.sampled_from([np.array, sparse.csr_array]),
    density=st.sampled_from([0.0, 0.04, 0.3, 1.0]),
    random_B=st.booleans(),
)
def test_folded_equals_the_plain_sum(seed, n, K, count, kind, density, random_B):
    rng = np.random.default_rng(seed)
    A, b, B, at = random_affine(rng, n, K, density)
    B[1:] *= random_B
    points, p = rng.normal(size=(count, K)), rng.dirichlet(np.ones(count))
    x, omega = rng.normal(size=n), Discrete(points, p)
    equations = [at(w) for w in points]
    As, bs, Bs = zip(*equations, strict=True)
    terms = {"dA": list(map(kind, A[1:])), "db": b[1:], "dB": list(map(kind, B[1:]))}
    affine = Problem.affine(kind(A[0]), b[0], kind(B[0]), omega=omega, **terms)
    listed = Problem.from_scenarios(list(map(kind, As)), bs, list(map(kind, Bs)), probabilities=p)
    called = Problem.from_function(
        lambda w: (kind(at(w)[0]), at(w)[1], kind(at(w)[2])), omega=omega
    )
    expected = plain_sum(equations, x, p)
    for problem in (affine, listed, called):
        assert_allclose(objective(problem, x), expected, rtol=1e-10)
    assert_allclose(objective(affine, x, "erm-sampled"), expected, rtol=1e-10)
    assert_allclose(objective(affine, x, samples=points), plain_sum(equations, x), rtol=1e-10)


@pytest.mark.parametrize("formulation", ["erm", "erm-sampled"])
@pytest.mark.parametrize(
    ("law", "ends"),
    [
        (stats.beta(2, 5), (0, 1)),
        (stats.lognorm(0.4), (0, 60)),
        (stats.Normal(mu=1, sigma=0.3), (-3, 5)),
        (stats.Mixture([stats.Normal(), stats.Uniform(a=1, b=2)], weights=[0.3, 0.7]), (-9, 9)),
    ],
)
def test_non_uniform_laws_agree_with_quadrature(law, ends, formulation):
    A, b, B, at = random_affine(np.random.default_rng(1), 3, 1)
    x = np.array([0.5, -1, 2])
    problem = Problem.affine(A[0], b[0], B[0], omega=law, dA=A[1:], db=b[1:], dB=B[1:])
    truth = integrate.quad(lambda w: plain_sum([at(w)], x) * law.pdf(w), *ends, points=[1, 2])[0]
    assert_allclose(objective(problem, x, formulation), truth, rtol=1e-7)
    assert_allclose(objective(problem, x, formulation, samples=512), truth, rtol=2e-2)


@pytest.mark.parametrize("root", [[[1, 0], [0.8, 0.5]], [[1, 0], [2, 0]], [[1e-9, 0], [1, 1]]])
@pytest.mark.parametrize(("sampler", "rtol"), [("sobol", 1e-3), ("halton", 1e-3), ("random", 2e-2)])
def test_correlated_laws_agree_with_quadrature(root, sampler, rtol):
    A, b, B, at = random_affine(np.random.default_rng(2), 3, 2)
    x, mean, root = np.array([0.5, -1, 2]), np.array([1, -2]), np.array(root)
    law = stats.multivariate_normal(mean, root @ root.T, allow_singular=True)
    nodes, weights = hermegauss(3)
    grid = [at(mean + root @ [u, v]) for u in nodes for v in nodes]
    truth = plain_sum(grid, x, np.outer(weights, weights).ravel())
    problem = Problem.affine(A[0], b[0], B[0], omega=law, dA=A[1:], db=b[1:], dB=B[1:])
    assert_allclose(objective(problem, x), truth, rtol=1e-10)
    assert_allclose(objective(problem, x, samples=2**17, sampler=sampler), truth, rtol=rtol)


def test_independent_discrete_laws_are_exact_for_a_function():
    omega = [Discrete([1, 2], [0.25, 0.75]), stats.bernoulli(0.1)]
    problem = Problem.from_function(lambda w: ([[1]], [w[0] ** 2 * w[1]]), omega=omega)
    assert_allclose(objective(problem, [0]), (0.25 + 0.75 * 16) * 0.1)


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_model_size_does_not_depend_on_the_samples(kind):
    A, b, _, at = random_affine(np.random.default_rng(3), 5, 2, density=0.5)
    omega = [stats.uniform(), stats.norm()]
    for problem in (
        Problem.affine(kind(A[0]), b[0], omega=omega, dA=list(map(kind, A[1:])), db=b[1:]),
        Problem.from_function(lambda w: (kind(np.sin(at(w)[0])), at(w)[1]), omega=omega),
    ):
        sizes = {sizeof_expression(pysave.build(problem, samples=N).loss) for N in (16, 500)}
        assert len(sizes) == 1


def test_no_cancellation_near_a_root():
    step = 2.0**-40
    value = objective(pysave.library.example("4.1"), [1 + step, 3])
    assert_allclose(value, step**2 * (7 / 3 + 25), rtol=1e-2)  # E(1 + ω)² + 5²


@pytest.mark.parametrize("sampler", ["sobol", "halton", "random"])
def test_chunks_make_the_same_points_as_one_pass(sampler):
    points = Drawn(as_distribution([stats.norm(), stats.expon()]), sampler, 7, 100)
    parts = [chunk.listed().values for chunk in chunks(points, 23)]
    assert_array_equal(np.vstack(parts), points.listed().values)
