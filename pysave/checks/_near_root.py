"""A point that misses the test for a root only by the tolerances of the solver that found it."""

import numpy as np

from pysave.checks._outcome import Outcome, Status, Stop, Verdict
from pysave.checks._roots import as_root
from pysave.checks._tolerances import DEFAULT_TOL, LOOK_AHEAD
from pysave.checks._witnesses import common_root
from pysave.checks._wording import Words
from pysave.linalg._matrices import EPS, Array
from pysave.methods._gauss_newton import descend
from pysave.problem._instance import Instance

_NEAR = 1e-3  # of the largest entry: the square root of a usual tolerance on a squared residual


def near_root(
    instance: Instance, outcome: Outcome, x: Array, deadline: float = np.inf
) -> Verdict | None:
    """Return the verdict on x if a few Gauss–Newton steps lead from it to a root close by."""
    distance = _distance_to_root(instance, x, deadline) if outcome.found else None
    if distance is None:
        return None
    words = Words.of(instance.data)
    message = (
        f"{words.x} is near a {words.root}, within about {distance:.0e} in each entry, "
        "but does not meet tol. To refine it, call solve(problem, solver='newton', x0=result). "
        "On the command line, save it with -o near.json, and solve again with "
        "--solver newton --x0 near.json."
    )
    if outcome.stop is not Stop.CONVERGED:
        message = f"{message} The solver said: {outcome.message}"
    return Verdict(Status.APPROXIMATE, message)


def _distance_to_root(instance: Instance, x: Array, deadline: float) -> float | None:
    """Return how far the user's unknowns are from those of a root, if that is near."""
    unknowns, unit = instance.data.unknowns, instance.normalised().x_unit
    # An interior point stays off its bounds and kinks, where the steps may stall.
    snapped = np.where(np.abs(x) < _NEAR * max(np.abs(x).max(), unit), 0.0, x)
    for start in (x, unknowns.x(instance.stated_mean, unknowns.own(snapped))):
        if (root := _root_from(instance, start, deadline)) is not None:
            size = np.abs(unknowns.own(root)).max() or unit
            distance = np.abs(unknowns.own(root) - unknowns.own(x)).max()
            if distance <= _NEAR * size:
                return float(max(distance, EPS * size))
    return None


def _root_from(instance: Instance, x: Array, deadline: float) -> Array | None:
    folded = instance.folded
    y = np.zeros(x.size)  # the steps only approach this root of a homogeneous equation
    if folded.system.b.any():
        y = descend(folded.system, x, steps=LOOK_AHEAD, deadline=deadline)
    root = as_root(folded, instance.data.unknowns.completed(y), DEFAULT_TOL)
    if root is None:
        return None
    return common_root(instance.whole_distribution() or instance, root, DEFAULT_TOL)
