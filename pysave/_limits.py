"""Limits on size, checked before the memory is taken. An environment variable moves each."""

import os

from pysave._errors import InputError

LIMITS = {
    "DIMENSION": 20_000_000,  # rows or columns of a matrix
    "SAMPLES": 2**27,  # points drawn from the law of ω
    "BYTES": 2**31,  # a file once unpacked, or one array made from a short description
    "TERMS": 5_000_000,  # coefficients in a Pyomo model that has rows for each sample
    "NESTING": 10_000,  # operations within each other, in an expression of a .nl file
    "OPERATIONS": 10_000_000,  # of one such expression, with its defined variables written out
}


def limit(name: str) -> float:
    variable = f"PYSAVE_MAX_{name}"
    setting = os.environ.get(variable, LIMITS[name])
    try:
        most = float(setting)
    except ValueError:
        most = 0
    if not most > 0:
        raise InputError(f"{variable} is {setting!r}. Set it to a positive number, such as 1e9.")
    return most


def enforce(name: str, size: float, what: str, remedy: str) -> None:
    """Refuse a `size` above the limit. `what` completes the sentence "<what> <size>"."""
    if size > (most := limit(name)):
        shown = f"{int(size):,}" if size < 1e30 else "over 1e30"
        raise InputError(
            f"{what} {shown}, above the limit of {most:,.0f}. "
            f"{remedy}, or raise the limit with the environment variable PYSAVE_MAX_{name}."
        )
