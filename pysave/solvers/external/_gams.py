"""``solver="gams:<name>"``, with what Pyomo's writer lacks: SOS1 sets and a solver's options."""

import math
import re
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common import Executable

from pysave._errors import InputError, SolverUnavailableError
from pysave.bridge._components import active, gams_type
from pysave.formulations._pairs import sos1_members
from pysave.solvers.external._call import Connection, Reply, call
from pysave.solvers.external._licences import missing, refusal

_MODEL = "GAMS_MODEL"  # as Pyomo's writer names it
_DISCRETE = {"lp": "mip", "qcp": "miqcp", "nlp": "minlp"}  # the types that admit SOS1 variables


def through_gams(name: str, own: Mapping[str, Any]) -> Connection:
    """`own` are options of the solver itself, which GAMS passes on in a file."""
    engine = name.removeprefix("gams:")
    if not re.fullmatch(r"[A-Za-z]\w*", engine, re.ASCII):
        raise InputError(f"{name!r} names no GAMS solver. Give one, as in 'gams:conopt'.")
    if engine.lower() == "path":
        raise InputError(
            "Pyomo cannot pass an MCP to GAMS. Export 'mcp' or 'ev-mpec' as a .gms file, and run "
            "that."
        )
    if not Executable("gams").available():
        raise missing("GAMS", "Put the program gams on the PATH")
    _try_gams()

    def run(model: Any, options: Mapping[str, Any], seconds: float) -> Reply:
        kind = gams_type(model)
        if sets := [sos1_members(sos) for sos in active(model, pyo.SOSConstraint)]:
            for component in list(model.component_objects(pyo.SOSConstraint)):
                component.parent_block().del_component(component)
            kind = _DISCRETE.get(kind, kind)
            vars(model)["write"] = partial(_write_with_sets, model, sets)  # which Pyomo will call
        settings = {kind: engine, "optcr": 1e-7, **options}
        if math.isfinite(seconds):
            settings["reslim"] = math.ceil(seconds)
        for setting in (*map(str, settings), *map(str, settings.values())):
            if not re.fullmatch(r"[\w.+-]+", setting, re.ASCII):
                raise InputError(f"{setting!r} is no GAMS option. Give one word or number.")
        lines = [f"option {key}={value};" for key, value in settings.items()]
        if own:
            lines += [f"$onecho > {engine.lower()}.opt", *(f"{k} {v}" for k, v in own.items())]
            lines += ["$offecho", f"{_MODEL}.optfile = 1;"]
        solver = pyo.SolverFactory("gams", solver_io="shell")
        reply = call(solver, model, {}, mtype=kind, add_options=lines)
        # A continuous model may have been solved locally, so its objEst is not taken for a bound.
        return reply if kind in _DISCRETE.values() else replace(reply, bound=None)

    return run


def _write_with_sets(model: Any, sets: list[list[Any]], **keywords: Any) -> tuple[str, int]:
    """Write the model, and tie each set's members to one row of an SOS1 variable."""
    filename, key = type(model).write(model, **keywords)
    symbols, links = model.solutions.symbol_map[key].byObject, {}
    for k, members in enumerate(sets, 1):
        for j, v in enumerate(members, 1):
            level = repr(float(v.value)) if v.fixed else symbols.get(id(v), "0")
            links[f"sos_link_{k}_{j}"] = f"sos_level('{k}','{j}') =e= {level}"
    lines = [
        f"Sets sos_set /1*{len(sets)}/, sos_member /1*{max(map(len, sets))}/;",
        "SOS1 Variables sos_level(sos_set, sos_member);",
        *(f"Equation {name}; {name}.. {relation};" for name, relation in links.items()),
    ]
    head, statement, tail = Path(filename).read_text().partition(f"\nMODEL {_MODEL} ")
    Path(filename).write_text("\n".join([head, *lines, statement + tail]))
    return filename, key


def _try_gams() -> None:
    """Solve a trivial model, since Pyomo hides what GAMS says about its licence."""
    text = "Variable z; Equation e; e.. z =e= 0; Model m /e/; Solve m using lp minimizing z;\n"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "trial.gms").write_text(text)
        command = [Executable("gams").path(), "trial.gms", "lo=3"]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if run.returncode:
        complaints = "\n".join(line for line in run.stdout.splitlines() if line.startswith("***"))
        raise refusal("GAMS", complaints or run.stdout + run.stderr) or SolverUnavailableError(
            f"GAMS ends a trivial model with status {run.returncode}. Check its installation."
        )
