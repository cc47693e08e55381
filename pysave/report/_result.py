"""A result in the terms of its problem."""

from dataclasses import replace

from pysave._display import Table, brief
from pysave.problem._equation import absolute, add, identity
from pysave.problem._problem import Problem, data_of, lcp_pair
from pysave.solvers._result import Result


def result_table(problem: Problem, result: Result, keep: int = 3) -> Table:
    """Return the result's table with `keep` entries at each end of x, and of an LCP's z and w."""
    (table,), base = result._tables(), data_of(problem).base
    vectors = {"x": result.x}
    # A + B = 2I marks an LCP. With B = I as well it is M = 0, which nobody means as one.
    excess = absolute(add(add(base.A, base.B), -2 * identity(base.n))).max()
    if excess <= 1e-15 * base.magnitudes.max() and absolute(add(base.A, -base.B)).max():
        vectors["z"], vectors["w"] = lcp_pair(result.x)
    shown = [(name, brief(vector, keep=keep)) for name, vector in vectors.items()]
    return replace(table, rows=[*table.rows[:2], *shown, *table.rows[3:]])
