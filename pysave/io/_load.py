"""Problem files."""

import os
import tomllib
from fractions import Fraction
from pathlib import Path
from typing import Any

from pysave._errors import InputError
from pysave.problem._equation import identity
from pysave.problem._laws import Discrete
from pysave.problem._problem import Problem


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file."""
    from scipy import stats

    try:
        file = tomllib.loads(Path(path).read_text(encoding="utf-8"))
        n = len(file["b"])

        def numbers(value: Any) -> Any:
            if isinstance(value, list):
                return [numbers(entry) for entry in value]
            if value == "identity":
                return identity(n)
            return float(Fraction(value)) if isinstance(value, str) else value

        base = [numbers(file["A"]), numbers(file["b"]), numbers(file.get("B"))]
        if not (tables := file.get("omega")):
            return Problem(*base, name=file.get("name", ""))
        laws = {
            "uniform": lambda t: stats.uniform(t["low"], t["high"] - t["low"]),
            "normal": lambda t: stats.norm(t["mean"], t["std"]),
            "discrete": lambda t: Discrete(t["values"], t.get("probabilities")),
        }
        terms = {f"d{key}": [numbers(t.get(key)) for t in tables] for key in "AbB"}
        omega = [laws[t["distribution"]](t) for t in tables]
        return Problem.affine(*base, omega=omega, name=file.get("name", ""), **terms)
    except KeyError as error:
        raise InputError(f"{path}: {error} is missing or unknown.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
