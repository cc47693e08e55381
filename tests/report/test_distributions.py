import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import pysave
from pysave import plot


@pytest.fixture(scope="module")
def sweep():
    """The solution is (max(ω, 0), 10, 100 + ω), with ω uniform from −1 to 3."""
    names, law = ["flow[a]", "flow[b]", "price"], stats.uniform(-1, 4)
    problem = pysave.Problem.from_lcp(
        np.eye(3), [0, -10, -100], omega=law, dq=[[-1, 0, -1]], names=names
    )
    return pysave.solve_scenarios(problem)


def test_bands_draws_the_names_that_are_asked_for(sweep):
    ax = plot.bands(sweep, names=["price", "flow"], ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["price", "flow[a]", "flow[b]"]
    medians = [segment[0, 1] for segment in ax.collections[0].get_segments()]
    assert medians == pytest.approx([101, 1, 10], abs=0.01)
    with pytest.raises(pysave.InputError, match="Did you mean 'price'"):
        plot.bands(sweep, names="prise")


def test_a_distribution_shows_the_probability_of_a_bound_apart(sweep):
    flow, fixed, price = plot.distributions(sweep, ax=Figure().subplots()).child_axes
    assert [(text.xy[0], text.get_text()) for text in flow.texts] == [(0, "25%")]
    assert flow.patches[0].get_data().values.sum() == pytest.approx(0.75, abs=0.01)
    assert fixed.lines[0].get_xydata().tolist() == [pytest.approx([10, 1])]
    assert price.get_xlabel() == "price"
    assert price.patches[0].get_data().edges[[0, -1]] == pytest.approx([99, 103], abs=0.01)
