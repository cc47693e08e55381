import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import pysave
from pysave import Discrete, InputError, Problem

I2, U = np.eye(2), stats.uniform()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Problem([[1, 2, 3], [4, 5, 6]], [1, 2]), "square"),
        (lambda: Problem([[1, 2], [3]], [1, 2]), "different lengths"),
        (lambda: Problem(I2, [1, 2, 3]), "b has 3 entries"),
        (lambda: Problem(I2, I2), "Give a vector"),
        (lambda: Problem(I2, None), "real numbers"),
        (lambda: Problem(I2, ["1", "2"]), "real numbers"),
        (lambda: Problem(I2, [1, 2], np.eye(3)), "B has shape"),
        (lambda: Problem([[1, np.nan], [0, 1]], [1, 2]), r"A\[0, 1\] is NaN"),
        (lambda: Problem(sparse.coo_array([[1, 0], [np.inf, 1]]), [1, 2]), r"A\[1, 0\] is inf"),
        (lambda: Problem(I2 * 1j, [1, 2]), "complex"),
        (lambda: Problem(sparse.csr_array(I2 * 1j), [1, 2]), "complex"),
        (lambda: Problem(I2, np.ma.array([1, 2], mask=[0, 1])), "masked"),
        (lambda: Problem.affine(I2, [1, 2], omega=U, dA=I2), "dA has 2 entries"),
        (lambda: Problem.affine(I2, [1, 2], omega=[U, U], db=[None, [1]]), r"db\[1\] has 1"),
        (lambda: Problem.affine(I2, [1, 2], omega=stats.cauchy()), "variance"),
        (lambda: Problem.affine(I2, [1, 2], omega=stats.t(2)), "variance"),
        (lambda: Problem.affine(I2, [1, 2], omega=stats.beta), "parameters"),
        (lambda: Problem.affine(I2, [1, 2], omega=[0.1, 0.2]), "Discrete"),
        (lambda: Problem.from_scenarios([I2, I2], [[1, 2]]), "b has 1 entries"),
        (lambda: Problem.from_scenarios([I2, np.eye(3)], [[1, 2]] * 2), r"A\[1\] has shape"),
        (lambda: Problem.from_scenarios([I2], [[1, 2]], probabilities=[0.9]), "sum to 0.9"),
        (lambda: Problem.from_function(lambda w: I2[0], omega=U), r"\(A, b\)"),
        (lambda: Problem.from_lcp(I2, [1, 2], dq=[[1, 1]]), "omega"),
        (lambda: Discrete([1, 2], [1.5, -0.5]), "negative"),
        (lambda: pysave.library.example("4.5"), "Unknown example"),
        (lambda: pysave.library.example("4.1", n=3), "Only Example 4.4"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_function_that_goes_wrong_later_names_the_point():
    problem = Problem.from_function(lambda w: (I2, [1, np.nan if w[0] > 0.9 else 1]), omega=U)
    with pytest.raises(InputError, match=r"at ω = \[0.9.*NaN"):
        pysave.solve(problem)


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, sparse.csc_matrix])
def test_problem_shares_no_memory_with_the_caller(kind):
    A, b = kind(3 * I2), np.array([2.0, 4.0])
    problem = Problem(A, b)
    A *= 5
    b[0] = problem.at()[1][1] = 99
    assert_allclose(pysave.solve(problem).x, [1, 2])
    with pytest.raises(AttributeError):
        problem.n = 3


def test_mean_and_pickle():
    problem = pickle.loads(pickle.dumps(pysave.library.example("4.1")))
    A, b, B = problem.mean().at()
    assert_array_equal(A, [[2.5, 1], [5, 1.5]])
    assert_array_equal(b, [4.5, 6.5])
    assert_array_equal(B, I2)


def test_sparse_stays_sparse_with_a_dense_coefficient():
    problem = Problem.affine(sparse.eye_array(2), [1, 2], I2, omega=U, dA=[I2])
    A, _, B = problem.mean().at()
    assert sparse.issparse(A)
    assert sparse.issparse(B)


def test_random_lcp_has_the_residual_of_its_definition():
    M, q, dM, dq = np.array([[2, 1], [0, 3]]), np.array([-1, 2]), np.array([[0, 1], [1, 0]]), [1, 3]
    A, b, B = Problem.from_lcp(M, q, omega=U, dM=[dM], dq=[dq]).at(0.5)
    x = np.array([0.7, -1.1])
    z, w = pysave.lcp_pair(x)
    assert_allclose(A @ x - B @ abs(x) - b, (M + dM / 2) @ z + q + np.array(dq) / 2 - w)
