import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from pysave.linalg._shifted import Shifted


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_singular_matrix_is_refused_whatever_was_factored_before(place, sign):
    """Each block [[1, 1], [s, s]] is singular, and the zero pivot comes early or late."""
    M = sparse.csr_array(sparse.block_diag([np.array([[1, 1], [sign, sign]])] * 4))
    regular, r = np.full(8, 0.5), np.arange(8.0)
    singular = np.where(np.arange(8) // 2 == place, 0.0, regular)
    system = Shifted(M, np.tile([1.0, sign], 4))
    for shift in (0.5, 3.0, 0.25):
        assert system.factor(singular) is None
        expected = np.linalg.solve(M.toarray() + shift * np.eye(8), r)
        assert_allclose(system.factor(np.full(8, shift))(r), expected, atol=1e-12)


def test_nearly_singular_matrix_is_factored_again():
    system = Shifted(sparse.csr_array(np.ones((2, 2))), np.ones(2))
    system.factor(np.ones(2))
    assert_allclose(system.factor(np.full(2, 1e-13))(np.ones(2)).sum(), 1.0)
