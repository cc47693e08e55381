"""A result in the terms of its problem."""

from dataclasses import replace

from pysave._display import Table, brief
from pysave.problem._equation import absolute, add, identity
from pysave.problem._problem import Problem, data_of, lcp_pair
from pysave.solvers._result import Result


def result_table(problem: Problem, result: Result) -> Table:
    """Return the result's table, with z and w if the problem is an LCP."""
    (table,), base = result._tables(), data_of(problem).base
    # A + B = 2I marks an LCP. With B = I as well it is M = 0, which nobody means as one.
    excess = absolute(add(add(base.A, base.B), -2 * identity(base.n))).max()
    if excess > 1e-15 * base.magnitudes.max() or not absolute(add(base.A, -base.B)).max():
        return table
    z, w = lcp_pair(result.x)
    return replace(table, rows=[*table.rows[:3], ("z", brief(z)), ("w", brief(w)), *table.rows[3:]])
