"""What every solver is given."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, TextIO

import numpy as np

from pysave._errors import InputError, positive, unknown
from pysave._work import check_executor
from pysave.checks._tolerances import DEFAULT_TOL
from pysave.formulations._build import formulation_for
from pysave.formulations._formulation import Formulation
from pysave.formulations._parts import Recipe
from pysave.linalg._matrices import Array
from pysave.problem._instance import Instance
from pysave.problem._problem import Problem, data_of


@dataclass(frozen=True)
class Request:
    instance: Instance
    formulation: Formulation
    samples: int | Array | None = None
    sampler: str = "sobol"
    seed: int = 0
    x0: Array | None = None
    tol: float = DEFAULT_TOL
    time_limit: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    problem: Problem | None = None  # as the user gave it, unless they gave a model
    started: float = field(default_factory=time.perf_counter)
    log: Sequence[TextIO] = ()  # where to write a line for each iteration
    finish: bool = False  # whether the point will be polished, so that a solver may do so too

    @classmethod
    def of(
        cls,
        problem: Problem,
        formulation: str,
        samples: Any,
        sampler: str,
        seed: int,
        x0: Any,
        tol: float,
        time_limit: float | None,
        options: Any,
        executor: Any = None,
        level: float | None = None,
    ) -> "Request":
        """Validate the arguments of `solve`."""
        check_executor(executor)
        instance = Instance.of(data_of(problem), samples, sampler, seed)
        chosen = formulation_for(instance, formulation, level, samples)
        recipe = Recipe(instance, chosen, samples, sampler, seed)
        return replace(cls.by(recipe, x0, tol, time_limit, options), problem=problem)

    @classmethod
    def by(
        cls, recipe: Recipe, x0: Any, tol: float, time_limit: float | None, options: Any
    ) -> "Request":
        instance, formulation, samples, sampler, seed = recipe
        if not isinstance(options, Mapping | None):
            raise InputError(f"options is {options!r}. Give a dict of names and values.")
        return cls(
            instance,
            formulation,
            kept(instance.stated.law.ordered("samples", samples)),
            sampler,
            int(seed),
            None if x0 is None else instance.point("x0", x0),
            positive("tol", tol, below=1),
            None if time_limit is None else positive("time_limit", time_limit, or_zero=True),
            dict(options or {}),
        )

    def again(self) -> "Request":
        """Return the same request with its clock started now."""
        return replace(self, started=time.perf_counter())

    @property
    def start(self) -> Array:
        return self.instance.origin if self.x0 is None else self.x0

    @property
    def deadline(self) -> float:
        """On the clock of time.perf_counter."""
        return self.started + (np.inf if self.time_limit is None else self.time_limit)

    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    def report(self, iteration: int, squares: float, method: str) -> None:
        """Write an iteration's line to the log, below a heading if it is the start."""
        seconds = time.perf_counter() - self.started
        for stream in self.log:
            if not iteration:
                print("iteration   residual  seconds  method", file=stream)
            line = f"{iteration:9d}  {squares**0.5:9.3e}  {seconds:7.2f}  {method}"
            print(line, file=stream, flush=True)

    def settings(self, solver: str, defaults: Mapping[str, Any]) -> dict[str, Any]:
        """Return the defaults with the options laid over them."""
        for name in self.options:
            if name not in defaults:
                raise unknown(f"{solver} option", name, defaults)
        return {**defaults, **self.options}


def kept(samples: Any) -> int | Array | None:
    """Return the argument `samples` as a result records it."""
    if samples is None:
        return None
    return int(samples) if isinstance(samples, Integral) else np.array(samples, dtype=float)
