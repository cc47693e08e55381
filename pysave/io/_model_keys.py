"""The keys of a problem file that hold what a Pyomo model says beyond its rows."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pysave._errors import InputError, unknown
from pysave.io._values import Values
from pysave.io.arrays._spec import ArraySpec
from pysave.problem._arrays import vector
from pysave.problem._data import Affine
from pysave.problem._labels import Alignment
from pysave.problem._names import Names
from pysave.problem._problem import Problem, data_of
from pysave.problem._unknowns import Unknowns, checked_bounds

MODEL_KEYS = ("auxiliary", "unpaired", "check_lower", "check_upper", "start")


def of_model(problem: Problem, file: Mapping[str, Any], values: Values) -> Problem:
    """Return the problem, which was read without these keys and without its names, with them."""
    data = data_of(problem)
    assert isinstance(data, Affine)
    bare, auxiliary = data.unknowns, tuple(_texts(file, "auxiliary"))
    if auxiliary and (bare.bounds is None or len(auxiliary) >= bare.count):
        raise InputError("auxiliary must label the last unknowns of an LCP, and not all of them.")
    names = Names.of(file.get("names"), bare.count - len(auxiliary), bare.names.letter)
    for name in (unpaired := _texts(file, "unpaired")):
        if name not in names.positions:
            raise unknown("name in unpaired", name, names.all)
    limits = start = None
    if "check_lower" in file or "check_upper" in file:
        lower, upper = (
            Alignment(bare.names.all).bound(key, values.bound(key, file.get(key, default)))
            for key, default in (("check_lower", -math.inf), ("check_upper", math.inf))
        )
        checked = checked_bounds(lower, upper, bare.names)
        limits = np.array([checked.lower, checked.upper])
    if "start" in file:
        given = values.array(ArraySpec("start", "vector"), file["start"])
        start = vector("start", Alignment(names.all).bound("start", given), names.count)
    places = np.array([names.positions[name] for name in unpaired], dtype=int)
    unknowns = Unknowns(names, bare.bounds, auxiliary, limits, places, start)
    return Problem._of(
        replace(data, unknowns=unknowns.defined_by(data.base, data.terms)), problem.name
    )


def _texts(file: Mapping[str, Any], key: str) -> list[str]:
    texts = file.get(key, [])
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"{key} is not a list of texts. Put each in quotes, within brackets.")
    return texts
