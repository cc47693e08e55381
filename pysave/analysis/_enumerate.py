"""Every root of a small problem."""

from collections.abc import Sequence

import numpy as np

from pysave._errors import InputError
from pysave._limits import enforce
from pysave.checks._existence import orthants_of
from pysave.checks._limits import break_limits, within_limits
from pysave.checks._orthants import Kind, Orthants, Roots
from pysave.checks._tolerances import DEFAULT_TOL, MOST_EXAMINED
from pysave.checks._witnesses import witnesses
from pysave.checks._wording import Words
from pysave.linalg._matrices import Array
from pysave.methods._relaxation import Exhausted
from pysave.problem._instance import Instance
from pysave.problem._problem import Problem, data_of

MOST_UNKNOWNS = 30  # with a kink; each may double the work
_SAME = 1e-11  # of a root's largest entry, in balanced units: one on a kink this near is the same


def all_solutions(problem: Problem) -> Array:
    """Return every root of a small problem.

    With randomness, a root must hold for every ω; for a function of a continuous ω, that is tested
    on the default samples. The time grows with the number of orthants that come near a root, which
    at worst is 2ⁿ. A point on a kink that is a root to within the rounding of the data is listed
    once.

    Parameters
    ----------
    problem : Problem
        n may be at most 30, not counting an LCP's free unknowns or further bounds.

    Returns
    -------
    ndarray, shape (count, n)
        One x in each row, in lexicographic order, and no rows if there is no root. For an LCP,
        `lcp_pair` turns them into z and w.

    Raises
    ------
    InputError
        If the roots are not isolated, or floating point cannot decide. The message gives one.

    Examples
    --------
    >>> pysave.all_solutions(pysave.Problem([[0]], [-2])).round(6).tolist()  # |x| = 2
    [[-2.0], [2.0]]
    """
    data = data_of(problem)
    instance, words, bounds = Instance.of(data), Words.of(data), data.unknowns.bounds
    instance.check_fixed()
    count = instance.n
    if bounds is not None:
        kinked = np.isfinite(bounds.lower) | np.isfinite(bounds.upper)
        count = int(np.sum(kinked & (bounds.lower < bounds.upper)))
    if count > MOST_UNKNOWNS or instance.n > MOST_EXAMINED:
        size = f"n is {count}, but all_solutions lists roots only up to n = {MOST_UNKNOWNS}"
        if bounds is not None:
            size = (
                f"z has {bounds.size} entries, {count} of them with bounds, but all_solutions "
                f"takes only {MOST_UNKNOWNS} with bounds, and {MOST_EXAMINED} entries and further "
                "bounds in all"
            )
        raise InputError(
            f"{size}. "
            "Use diagnose to test for uniqueness, or solve with solver='newton' from several x0."
        )
    try:
        with np.errstate(all="ignore"):
            X = _listed(orthants_of(witnesses(instance, whole=True)), words)
    except (Exhausted, OverflowError):
        raise InputError(
            f"The data or the {words.root}s are beyond the range of floating point. "
            "Change the units."
        ) from None
    if break_limits(data.unknowns, X).any():
        kept = (within_limits(data.unknowns, instance.folded, x, DEFAULT_TOL) for x in X)
        X = np.reshape([x for x in kept if x is not None], (-1, instance.n))
    return X[np.lexsort(X.T[::-1])]


def _listed(orthants: Orthants, words: Words) -> Array:
    listed, held = [], 0
    for found in orthants:
        if found.kind not in (Kind.EXACT, Kind.ROUNDED):
            point = words.point(words.unknowns.own(orthants.relaxation.x(found.z[0])))
            remedy = "They cannot be listed, so use solve to find one."
            raise InputError(f"{obstacle(found.kind, words, point)} {remedy}")
        listed.append(found)
        held += found.z.nbytes // 2
        enforce("BYTES", held, f"The bytes of the {words.root}s exceed", "Use solve")
    return orthants.relaxation.x(distinct(listed, orthants.n)) + 0.0


def obstacle(kind: Kind, words: Words, point: str) -> str:
    """Say why the roots have no count."""
    roots = f"{words.root}s"
    if kind is Kind.LINE:
        return f"The {roots} are not isolated: a line of them starts at {point}."
    cause = (
        f"to within rounding they are not isolated, near {point}"
        if kind is Kind.BLURRED
        else f"the one at {point} depends on the last digits of the data"
    )
    return f"Floating point cannot decide how many {roots} there are: {cause}."


def distinct(listed: Sequence[Roots], n: int) -> Array:
    """Return each root once. No two isolated roots share their signs."""
    exact, rounded = (
        _by_signs(np.concatenate([np.empty((0, 2 * n)), *(f.z for f in listed if f.kind is kind)]))
        for kind in (Kind.EXACT, Kind.ROUNDED)
    )
    for z in rounded:
        if not (np.abs(exact - z).max(axis=1) <= _SAME * np.abs(z).max()).any():
            exact = np.vstack([exact, z])
    return _by_signs(exact)


def _by_signs(Z: Array) -> Array:
    codes = np.packbits(Z != 0, axis=1)
    return Z[np.unique(codes.view(f"V{codes.shape[1]}").ravel(), return_index=True)[1]]
