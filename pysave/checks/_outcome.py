"""What a solver says of its run, and what the check makes of that."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto

from pysave.linalg._matrices import Array


class Stop(Enum):
    """Why a solver stopped, which says nothing yet of what its point is worth."""

    CONVERGED = auto()
    INFEASIBLE = auto()
    ITERATION_LIMIT = auto()
    TIME_LIMIT = auto()
    INTERRUPTED = auto()
    FAILED = auto()

    @property
    def is_early(self) -> bool:
        return self in (Stop.ITERATION_LIMIT, Stop.TIME_LIMIT, Stop.INTERRUPTED)


@dataclass(frozen=True)
class Outcome:
    """A solver's own account of a run, in the user's units."""

    x: Array
    stop: Stop
    objective: float | None = None
    iterations: int | None = None
    history: list[tuple[float, float, float]] = field(default_factory=list)
    bound: float | None = None  # a lower bound on the expected squared residual
    build_time: float = 0.0
    message: str = ""
    versions: Mapping[str, str] = field(default_factory=dict)
    advice: str = ""  # what to try if x is only a local minimum, where the usual advice is amiss
    found: bool = True  # False if the solver gave no point, and x is only the start
    t: Array | None = None  # the model's own |x|, where an EV formulation has one
    rootless: bool = False  # whether one of the check's own proofs has ruled out a root
    z: Array | None = None  # with the auxiliary unknowns, if the solver worked on an MCP itself


class Status(StrEnum):
    """What an answer is worth, judged from the problem's data whatever the solver claims.

    Each member equals its name in lower case, as a string.

    Attributes
    ----------
    SOLVED
        The equation or the complementarity problem holds, for every ω.
    GLOBAL_MINIMUM
        It is not a root, and it is proved that no other point is better.
    LOCAL_MINIMUM
        It is not a root, and no small move improves the formulation's objective.
    APPROXIMATE
        The solver's own rule stopped it short of the checks above.
    INFEASIBLE
        A constrained formulation has no feasible point. The message says whether that is proved.
    ITERATION_LIMIT, TIME_LIMIT, FAILED
        The point is the best one seen.

    Examples
    --------
    >>> status = pysave.solve(pysave.Problem([[3]], [2])).status
    >>> status is pysave.Status.SOLVED, status == "solved"
    (True, True)
    """

    SOLVED = "solved"
    GLOBAL_MINIMUM = "global_minimum"
    LOCAL_MINIMUM = "local_minimum"
    APPROXIMATE = "approximate"
    INFEASIBLE = "infeasible"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    FAILED = "failed"


@dataclass(frozen=True)
class Verdict:
    status: Status
    message: str
    lower_bound: float | None = None
    x: Array | None = None  # the root, which may differ from the point by noise that is now 0
    rootless: bool = False  # whether it is proved that there is none
    z: Array | None = None  # the point that was judged, if the problem is an MCP
