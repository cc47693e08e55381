"""The two public errors, and checks on scalar arguments."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """A ValueError for input that cannot be used, whose message names the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     pysave.library.family("grid", 10)
    ... except pysave.InputError as error:
    ...     print(error)
    n is 10, but the grid is square. Give a square, such as 9.
    """


class SolverUnavailableError(RuntimeError):
    """A RuntimeError for a solver that is missing, or whose licence does not cover the run.

    The message names the cause and the remedy.

    Examples
    --------
    This uses SCIP if it is installed, and the default solver otherwise.

    >>> problem = pysave.Problem([[3]], [2])
    >>> try:
    ...     result = pysave.solve(problem, solver="scip")
    ... except pysave.SolverUnavailableError:
    ...     result = pysave.solve(problem)
    >>> print(result.x.round(4))
    [1.]
    """


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, with the nearest as a suggestion."""
    names = list(known)
    text = str(name)
    close = [k for k in names if k.lower() == text.lower()] or get_close_matches(text, names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    choices = f" Choose from: {', '.join(names)}." if 0 < len(names) <= 20 else ""
    return InputError(f"Unknown {kind} {name!r}.{hint}{choices}")


def one_of(kind: str, name: object, known: Iterable[str]) -> str:
    if not isinstance(name, str) or name not in known:
        raise unknown(kind, name, known)
    return name


def whole(name: str, value: Any, *, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    return int(value)


def positive(name: str, value: Any, *, or_zero: bool = False, below: float = math.inf) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < number < below or (or_zero and number == 0)):
        wanted = "0 or more" if or_zero else "above 0"
        if below < math.inf:
            wanted += f" and below {below:g}"
        raise InputError(f"{name} is {value!r}. Give a finite number, {wanted}.")
    return number
