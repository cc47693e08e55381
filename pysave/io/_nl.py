"""AMPL's .nl files. Pyomo writes the rows; its own pairs cost a variable and a row each."""

import io
import re
from pathlib import Path
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import is_fixed
from pyomo.mpec import Complementarity
from pyomo.repn.plugins.nl_writer import NLWriter

from pysave._errors import InputError
from pysave.bridge._components import active
from pysave.formulations._named import name_of
from pysave.io._files import read_bytes, replacing
from pysave.io._matched import Matching

_HEADER = 10  # lines of a .nl file
_PAIR_COUNTS, _NAME_LENGTHS = 2, 8  # lines of the header


class Written(NamedTuple):
    """The text of a .nl file, with the names of its rows and columns."""

    lines: list[str]
    rows: list[str]  # the constraints, and then the objective
    columns: list[str]
    variables: list[Any]  # the model's own, or a copy's where a pair needed a new one


def write_nl(model: Any, path: Path, labels: bool) -> None:
    # Solvers read these files unasked, so an earlier export's must not go stale.
    beside = [p for p in map(path.with_suffix, (".row", ".col")) if labels or p.exists()]
    with replacing(*beside, path) as scratch:
        lines, rows, columns, _ = written(model, named=bool(beside))
        names = {".row": rows, ".col": columns}
        longest = [
            max((len(name.encode()) for name in names[suffix]), default=0)
            if path.with_suffix(suffix) in beside
            else 0
            for suffix in names
        ]
        lines[_NAME_LENGTHS] = _with_counts(lines[_NAME_LENGTHS], longest)
        for target, text in zip(scratch, [*(names[p.suffix] for p in beside), lines], strict=True):
            target.write_text("\n".join([*text, ""]), "utf-8", newline="\n")


def written(model: Any, *, named: bool = True) -> Written:
    """Return the file. Names take a tenth of the time, and may be left out unless `named`."""
    if active(model, Complementarity):
        return _with_pairs(model)
    lines, info = _by_pyomo(model)
    if not named:
        return Written(lines, [], [], info.variables)
    rows = [c.name for c in (*info.constraints, *info.objectives)]
    return Written(lines, _labels(rows), _labels(map(name_of, info.variables)), info.variables)


def copied(model: Any) -> tuple[Any, dict[int, Any]]:
    """Return a copy, and by the id of each of its variables the model's own."""
    memo: dict[int, Any] = {}
    copy = model.clone(memo=memo)
    return copy, {id(memo[id(v)]): v for v in model.component_data_objects(pyo.Var)}


def _with_pairs(model: Any) -> Written:
    copy, originals = copied(model)
    matching, partners, names = Matching(copy), ComponentMap(), ComponentMap()
    for block, variable, row in matching.matches:
        name = unique_component_name(block, "row")
        block.add_component(name, c := pyo.Constraint(expr=(0, row, None)))
        partners[c], names[c] = variable, name_of(block)
    for objective in active(copy, pyo.Objective):
        if is_fixed(objective.expr):
            objective.deactivate()  # without one, PATH takes the file as an MCP

    columns = ComponentMap((v, k) for k, v in enumerate(active(copy, pyo.Var)))
    owned = ComponentMap([*partners.items(), *matching.partners.items()])
    order = sorted(owned, key=lambda c: columns[owned[c]])
    options = {"column_order": columns, "row_order": order, "skip_trivial_constraints": False}
    lines, info = _by_pyomo(copy, refuse_empty=not owned, **options)
    present = set(map(id, info.variables))
    if absent := [v for v in owned.values() if id(v) not in present]:  # they stand in no row
        lines, info = _by_pyomo(copy, export_nonlinear_variables=absent, **options)
    _mark_pairs(lines, [partners.get(c) for c in info.constraints], info.variables)
    rows = [names.get(c) or matching.name(c) for c in (*info.constraints, *info.objectives)]
    variables = [originals.get(id(v), v) for v in info.variables]
    return Written(lines, _labels(rows), _labels(map(name_of, info.variables)), variables)


def _by_pyomo(model: Any, *, refuse_empty: bool = True, **options: Any) -> tuple[list[str], Any]:
    # Pyomo's presolve and scaling would change the columns, and its comments trip some readers.
    text = io.StringIO()
    info = NLWriter().write(model, text, linear_presolve=False, scale_model=False, **options)
    if refuse_empty and not info.variables:
        raise InputError("The model has no free variable to solve for. Unfix one.")
    return text.getvalue().split("\n")[:-1], info


def _mark_pairs(lines: list[str], partners: list[Any], variables: list[Any]) -> None:
    """Turn each row that has a partner from an inequality into a complementarity row.

    Such a row has no bound that could hold its constant, so that goes back into its expression.
    """
    columns = {id(v): j for j, v in enumerate(variables, 1)}
    starts = {line: k for k, line in enumerate(lines) if line[:1] == "C" or line == "r"}
    nonlinear, objectives = map(int, lines[_PAIR_COUNTS].split()[:2])
    pairs = [(i, v) for i, v in enumerate(partners) if v is not None]
    for i, variable in pairs:
        ranges, body = starts["r"] + 1 + i, starts[f"C{i}"] + 1
        constant = 0.0 - float(lines[ranges].split()[1])
        kind = (1 if variable.has_lb() else 0) + (2 if variable.has_ub() else 0)
        lines[ranges] = f"5 {kind} {columns[id(variable)]}"
        if i >= nonlinear:
            lines[body] = f"n{constant!r}"
        elif constant:
            lines[body] = f"o0\nn{constant!r}\n{lines[body]}"
    linear = sum(i >= nonlinear for i, _ in pairs)
    two_sided = sum(v.has_lb() and v.has_ub() for _, v in pairs)
    shifted = sum(v.bounds != (0, None) for _, v in pairs) - two_sided
    counts = [nonlinear, objectives, linear, len(pairs) - linear, two_sided, shifted]
    lines[_PAIR_COUNTS] = _with_counts(lines[_PAIR_COUNTS], counts)


def lines_beside(path: Path, suffix: str) -> list[str]:
    if not (other := path.with_suffix(suffix)).is_file():
        return []
    return read_bytes(other).decode(errors="replace").splitlines()


def sizes_of(nl: list[str]) -> tuple[int, int]:
    """Return the columns and the rows of a .nl file."""
    found = re.match(r"\s*(\d+)\s+(\d+)", "".join(nl[1:2]))
    return (int(found[1]), int(found[2])) if found else (0, 0)


def body_of(nl: list[str], skipped: str = "") -> list[str]:
    """Return the lines without the header, the start values, and those with a skipped letter."""
    text = re.sub(r"\nx\d+(\n\d+ \S+)*", "", "\n".join(nl[_HEADER:]))
    return [line for line in text.split("\n") if not (skipped and line.startswith(skipped))]


def _with_counts(line: str, counts: list[int]) -> str:
    return f" {' '.join(map(str, counts))}\t#{line.partition('#')[2]}"


def _labels(names: Any) -> list[str]:
    return [" ".join(name.splitlines()) for name in names]
