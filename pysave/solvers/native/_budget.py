"""How much work each method of the search gets. Counts, unlike seconds, repeat."""

from typing import NamedTuple

from scipy import sparse

from pysave.methods._douglas_rachford import SPARSE_FROM, stride
from pysave.methods._pivoting import BETWEEN_YIELDS
from pysave.problem._boxes import MOST_DENSE
from pysave.problem._equation import Equation

NEWTON_STEPS = 200  # before other methods get their turn; a front of contact may need more later
REFINING_STEPS = 3  # of descent from a candidate: one with the right signs needs a single step
GLANCE_STEPS = 10  # of the first descent, which may give a proof but is slow on hard roots
RESTART_STEPS = 30  # of descent from a restart, enough to tell whether it is promising
FIRST_WALKS = 5  # one part in this many of the walks comes before the first full descent
FIRST_RESTARTS = 8  # these come before branching, which a good point shortens
SWEEP_EFFORT = 0.2  # a sweep pays for each scenario without a root, so it searches less

PROVING = 0.3  # the share of the seconds that lower bounds may take
GRACE = 0.3  # seconds by which a call that cannot be interrupted may be expected to run over

SECONDS, SECONDS_WITH_LIMIT = 4, 240  # at effort 1; a user who sets a time limit means to wait
# Microseconds for each of those seconds. Few problems use up all four shares.
_WALKING, _PIVOTING, _RESTARTING, _DESCENDING = 4e5, 5e5, 3e5, 4e5
_NONLINEAR = 2e6  # microseconds for the starts of a nonlinear problem
_LEAST_NONLINEAR = 300  # factorisations; even a large one gets these
_MOST_RESTARTING = 2e6  # microseconds after which restarts seldom find more
_LEAST_DESCENT = 50  # steps; even a large problem gets these
_LEAST_STRIDES = 3  # even a large problem gets this many candidates from the walkers
_SPARSE_COST = 20  # of a sparse entry, in dense ones
_MOST_NODES, _BRANCHING = 20_000, 6e6  # a node costs about n², and these take a second or two
_PROOF_STEPS, _LEAST_PROOF_STEPS = 5000, 3  # times n, and at least


class Budget(NamedTuple):
    walks: int  # steps of the walkers
    restarts: int  # descents from flipped signs
    nodes: int  # of branching

    @classmethod
    def of(cls, rows: Equation, effort: float, seconds: float) -> "Budget":
        m, n, entries, allowed = rows.b.size, rows.n, _entries(rows), _WALKING * seconds
        # Each row beyond n makes a root both rarer and easier to find.
        walks = min(_useful_walks(n), allowed / _walk_cost(entries)) * max(2 - m / n, 0) ** 4
        allowed = min(_RESTARTING * seconds, _MOST_RESTARTING)
        restarts = min(_useful_restarts(n), allowed / _restart_cost(entries, n))
        return cls(
            int(effort * (walks + _LEAST_STRIDES * stride(n))),
            int(effort * restarts),
            int(effort * min(_MOST_NODES, _BRANCHING / n**2)),
        )


def pivot_rounds(n: int, effort: float, seconds: float) -> int:
    """Return how often pivoting may yield."""
    return int(max(effort, 1) * _PIVOTING * seconds / (BETWEEN_YIELDS * _pivot_cost(n)))


def nonlinear_work(n: int) -> float:
    """Return the factorisations after which a nonlinear problem gets no further start."""
    return max(_NONLINEAR / (1000 + 10 * n), _LEAST_NONLINEAR)


def descent_steps(rows: Equation, seconds: float) -> int:
    return max(int(_DESCENDING * seconds / _step_cost(_entries(rows), rows.n)), _LEAST_DESCENT)


def proof_seconds(rows: Equation) -> float:
    """Return the time of a lower bound, which inverts a matrix if that is small enough."""
    m, n = rows.b.size, rows.n
    inverting = m * n * n / 500 if m * n <= MOST_DENSE else 0
    return (inverting + 10 * _step_cost(_entries(rows), n)) / 1e6


def proof_steps(n: int) -> int:
    """Return the steps of a descent that serves only for a proof, which is worth few large ones."""
    return max(_LEAST_PROOF_STEPS, _PROOF_STEPS // n)


# Fitted to the benchmark families: what a step costs in microseconds, and when more stop helping.


def _entries(rows: Equation) -> int:
    is_sparse = sparse.issparse(rows.A) and rows.n >= SPARSE_FROM
    return _SPARSE_COST * rows.terms if is_sparse else rows.b.size * rows.n


def _pivot_cost(n: int) -> float:
    return 40 + n * n / 1000


def _step_cost(entries: int, n: int) -> float:
    return _restart_cost(entries, n) / 20


def _walk_cost(entries: int) -> float:
    return 30 + entries / 1500 + max(entries - 300_000, 0) / 200  # beyond the cache


def _restart_cost(entries: int, n: int) -> float:
    return 3000 + entries * (0.3 + min(n, 5000) / 2000)


def _useful_walks(n: int) -> int:
    return 2000 + 100 * n


def _useful_restarts(n: int) -> int:
    return 20 * n
