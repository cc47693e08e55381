"""A result in the terms of its problem."""

from dataclasses import replace

from pysave._display import Table, excerpt
from pysave.linalg._matrices import Array, absolute, add, identity
from pysave.problem._equation import Equation
from pysave.problem._problem import Problem, data_of, lcp_pair
from pysave.solvers._result import Result, by_name

_SAME = 1e-15  # of the largest entry: the rounding of M ± I


def result_tables(problem: Problem, result: Result) -> list[Table]:
    """Return the result's tables, with z and w also where an LCP is stated by its A and B."""
    if not (pair := hidden_pair(problem, result)):
        return result._tables()
    names = replace(result._names, letter="z")
    return [*result._tables(), by_name(names, pair, excerpt(names.count))]


def scenarios_hint(problem: Problem, result: Result) -> str:
    """Return where to turn if one point was sought for all scenarios, and none solves them."""
    outcomes = data_of(problem).law.outcomes
    if result.status == "solved" or outcomes is None or len(outcomes[1]) < 2:
        return ""
    return (
        f"pysave solve seeks one {result._names.letter} for all {len(outcomes[1]):,} scenarios. "
        "To solve each on its own, or after a --first-stage, use pysave scenarios."
    )


def hidden_pair(problem: Problem | None, result: Result) -> dict[str, Array]:
    """Return z and w of an LCP that is stated by its A and B, and nothing for any other."""
    if problem is not None and result.z is None and _is_lcp(data_of(problem).reduced.base):
        return dict(zip("zw", lcp_pair(result.x), strict=True))
    return {}


def _is_lcp(base: Equation) -> bool:
    """A + B = 2I marks an LCP. With B = I as well it is M = 0, which nobody means as one."""
    excess = absolute(add(add(base.A, base.B), -2 * identity(base.n))).max()
    return bool(excess <= _SAME * base.magnitudes.max() and absolute(add(base.A, -base.B)).max())
