"""GAMS model files. Pyomo's own writer has no MCP and no safe names."""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import ProductExpression, SumExpression
from pyomo.mpec import Complementarity
from pyomo.repn import generate_standard_repn

from pysave._errors import InputError
from pysave.bridge._components import active, integers
from pysave.formulations._named import name_of
from pysave.formulations._pairs import as_products, sos1_as_products, take_pairs
from pysave.formulations._parts import parts_of, recipe_of
from pysave.io._files import write_text
from pysave.io._gms_algebra import Printer
from pysave.io._matched import Match, Matching

# By whether the equation's variable has a lower bound, and an upper one.
_SENSES = {(False, False): "=e=", (True, False): "=g=", (False, True): "=l=", (True, True): "=n="}
# By the degree of the text, without integer variables and with them.
_TYPES = ("lp", "lp", "qcp", "nlp", "dnlp"), ("mip", "mip", "miqcp", "minlp", "minlp")
_WHOLE = 1e-9  # a bound this near an integer is that integer, as 0.3 / 0.1 is 3
_WIDTH = 96  # of a line without its indent. GAMS limits a line's length, and so do readers.
# A line ends before a term if it can, or else after a comma, an operator or a parenthesis.
_LINE = re.compile(
    rf"(?=\S)(?:.{{1,{_WIDTH}}}$|.{{{_WIDTH // 2},{_WIDTH}}}(?= [-+=])|.{{1,{_WIDTH}}}(?<=,)"
    rf"|.{{1,{_WIDTH}}}(?<=[*/()])(?![*;])|\S+)"
)


def write_gms(model: Any, path: Path) -> None:
    printer, paired = Printer(), bool(active(model, Complementarity))
    if square := paired and (matching := Matching(copy := model.clone())).is_square:
        equations, ending = _mcp(copy, matching, printer)
    else:
        if paired or active(model, pyo.SOSConstraint):
            model = model.clone()
            sos1_as_products(model)
            as_products(take_pairs(model))
        equations, ending = _program(model, printer)
    declarations, settings = _variables(printer)
    lines = [
        *declarations,
        *([] if square else ["Variables objective_value;"]),
        f"Equations {', '.join(equations)};",
        "",
        *(f"{name}.. {relation};" for name, relation in equations.items()),
        "",
        *settings,
        *ending,
    ]
    # The indent keeps * and $ out of the first column.
    lines = [line if len(line) <= _WIDTH else "\n    ".join(_LINE.findall(line)) for line in lines]
    head = ["$offlisting", "$offdigit", "", *printer.names.comments()]
    write_text(path, "\n".join([*head, *lines, ""]))


def _program(model: Any, printer: Printer) -> tuple[dict[str, str], list[str]]:
    for variable in model.x.values() if recipe_of(model) else ():
        if variable.is_variable_type():
            printer.symbol(variable)  # so that x comes first, in order
    for part in parts_of(model):
        printer.lift.update(map(id, part.recipe.formulation.named_rows(part.block)))
    equations = {}
    for constraint in active(model, pyo.Constraint):
        low, body, high = constraint.to_bounded_expression(True)
        sides = [("=e=", low)] if constraint.equality else [("=g=", low), ("=l=", high)]
        sides = [(sense, bound) for sense, bound in sides if bound is not None]
        for sense, bound in sides:
            name = printer.names.of(constraint, f"_{sense[1]}" if len(sides) > 1 else "")
            equations[name] = f"{printer.text(body)} {sense} {printer.text(bound)}"
    objective = next(iter(active(model, pyo.Objective)), None)
    goal = 0 if objective is None else objective.expr
    equations["objective_row"] = f"objective_value =e= {printer.text(goal)}"
    for symbol, row in printer.lifted:  # which grows, since rows hold other rows
        relation = f"{symbol} =e= {printer.text(row.arg(0))}"
        equations[printer.names.of(row, "_is")] = relation
    discrete = _keep_written_integers(printer.variables, equations)
    kind = _TYPES[discrete][printer.degree]
    sense = "minimizing" if objective is None or objective.is_minimizing() else "maximizing"
    return equations, [
        "",
        "Model pysave /all/;",
        *(["option optcr = 1e-7;"] if discrete else []),
        f"Solve pysave using {kind} {sense} objective_value;",
    ]


def _words(texts: Iterable[str]) -> set[str]:
    return set(re.findall(r"\w+", " ".join(texts)))


def _keep_written_integers(variables: dict[str, Any], equations: dict[str, str]) -> bool:
    """Drop those that are in no equation, as the k of 0*k, and return whether any are left."""
    if not (discrete := set(map(id, integers(list(variables.values()))))):
        return False
    words = _words(equations.values())
    absent = [name for name, v in variables.items() if id(v) in discrete and name not in words]
    for name in absent:
        del variables[name]
    return len(absent) < len(discrete)


def _mcp(model: Any, matching: Matching, printer: Printer) -> tuple[dict[str, str], list[str]]:
    rows = [(name_of(block), variable, row) for block, variable, row in matching.matches]
    partners = set(map(id, matching.partners.values()))
    others = (v for v in matching.free if id(v) not in partners)
    for c in matching.equalities:
        variable = matching.partners[c] if c in matching.partners else next(others)
        rows.append((matching.name(c), variable, c.body - c.ub))
    rows += [(name_of(v), v, row) for _, v, row in _side_pairs(model, matching)]
    order = {id(v): k for k, v in enumerate(active(model, pyo.Var))}
    rows.sort(key=lambda row: order[id(row[1])])
    symbols = [printer.symbol(variable) for _, variable, _ in rows]

    texts, seen = [], set[int]()
    for _, _, row in rows:
        form = generate_standard_repn(row, quadratic=False)
        texts.append(printer.text(_collected(form) if form.is_linear() else row))
        seen.update(map(id, (*form.linear_vars, *form.nonlinear_vars)))
    words = _words(texts)  # the printer drops some terms that Pyomo keeps, and the reverse
    equations, matches = {}, []
    for (name, variable, _), text, symbol in zip(rows, texts, symbols, strict=True):
        # GAMS wants a variable in every equation whose own is not fixed, and each variable in some
        # equation. Its eps is a zero that it keeps.
        if (constant := "_" not in text) and float(text):  # every name holds a _
            bound = variable.lb if float(text) > 0 else variable.ub
            if bound is not None:
                variable.bounds = bound, bound
        low, high = variable.bounds
        absent = id(variable) not in seen or symbol not in words
        if absent or (constant and (low is None or low != high)):
            text += f" + eps*{symbol}"
        label = printer.names.new(name, "_row" if name == name_of(variable) else "")
        equations[label] = f"{text} {_SENSES[low is not None, high is not None]} 0"
        matches.append(f"{label}.{symbol}")
    return equations, ["", f"Model pysave /{', '.join(matches)}/;", "Solve pysave using mcp;"]


def _collected(form: Any) -> Any:
    """Return a linear row, constant last. Pyomo's own would take a coefficient near 1 for 1."""
    terms = map(ProductExpression, zip(form.linear_coefs, form.linear_vars, strict=True))
    return SumExpression([*terms, form.constant])


def _side_pairs(model: Any, matching: Matching) -> list[Match]:
    """State each inequality a ≥ 0 without a partner as 0 ≤ s ⊥ a − s ≥ 0, with a new s.

    A bound left on an equality's variable would let GAMS break the equality at that bound.
    """
    sides = [(c.lb, c.body, c.ub) for c in matching.sides]
    for variable in matching.free:
        sides.append((variable.lb, variable, variable.ub))
        variable.domain, variable.bounds = pyo.Reals, (None, None)
    slacks = [body - low for low, body, _ in sides if low is not None]
    slacks += [high - body for _, body, high in sides if high is not None]
    s = pyo.Var(range(len(slacks)), bounds=(0, None), initialize=0)
    model.add_component(unique_component_name(model, "slack"), s)
    return [Match(model, s[k], slack - s[k]) for k, slack in enumerate(slacks)]


def _variables(printer: Printer) -> tuple[list[str], list[str]]:
    """Return the declarations, and the lines that set bounds and starts."""
    groups: dict[str, list[str]] = {}
    settings: list[str] = []
    for name, variable in printer.variables.items():
        kind, low, high = _domain(variable)
        groups.setdefault(kind, []).append(name)
        settings += _settings(name, kind, low, high, variable.value)
    for name, start in printer.starts():
        groups.setdefault("Variables", []).append(name)
        if math.isfinite(start):
            settings.append(f"{name}.l = {start!r};")
    return [f"{kind} {', '.join(names)};" for kind, names in groups.items()], settings


def _domain(variable: Any) -> tuple[str, float, float]:
    """Return its declaration and its bounds, which GAMS wants whole for an integer variable."""
    low, high = variable.bounds
    low, high = -math.inf if low is None else float(low), math.inf if high is None else float(high)
    if variable.is_continuous():
        kind = "Positive Variables" if low == 0 else "Variables"
    elif variable.is_integer() and not any(end % 1 for end in variable.domain.bounds() if end):
        kind = "Binary Variables" if variable.is_binary() else "Integer Variables"
        low = float(math.ceil(low - _WHOLE)) if math.isfinite(low) else low
        high = float(math.floor(high + _WHOLE)) if math.isfinite(high) else high
    else:
        raise InputError(f"GAMS has no domain like that of {variable.name}. Use binary variables.")
    if not low <= high:
        raise InputError(
            f"{variable.name} can take no value within its bounds {variable.bounds}, "
            "which GAMS refuses. Widen them."
        )
    return kind, low, high


def _settings(name: str, kind: str, low: float, high: float, start: Any) -> Iterator[str]:
    if low == high:
        yield f"{name}.fx = {low!r};"
        return
    if low != (-math.inf if kind == "Variables" else 0):
        yield f"{name}.lo = {low!r};"
    # Older versions of GAMS stop an integer at 100 unless they are told otherwise.
    if kind == "Integer Variables" or (high < math.inf and kind != "Binary Variables"):
        yield f"{name}.up = {high!r};"
    if start is not None and math.isfinite(start):
        yield f"{name}.l = {float(start)!r};"
