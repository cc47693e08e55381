"""What every solver is given, and what it hands to the shared check."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from pysave._errors import unknown
from pysave.problem._arrays import Array
from pysave.problem._instance import Instance


@dataclass(frozen=True)
class Request:
    instance: Instance
    formulation: str
    x0: Array | None
    tol: float
    deadline: float  # on the clock of time.perf_counter
    options: Mapping[str, Any]
    seed: int

    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    def settings(self, solver: str, defaults: Mapping[str, Any]) -> dict[str, Any]:
        """Return the defaults with the options laid over them."""
        for name in self.options:
            if name not in defaults:
                raise unknown(f"{solver} option", name, defaults)
        return {**defaults, **self.options}


class Stop(Enum):
    """Why a solver stopped, which says nothing yet of what its point is worth."""

    CONVERGED = auto()
    INFEASIBLE = auto()
    ITERATION_LIMIT = auto()
    TIME_LIMIT = auto()
    FAILED = auto()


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
