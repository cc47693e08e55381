"""What each family of solvers accepts, and the interface and options with which it works."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pysave.formulations._formulation import Trait

ANY = ~Trait(0)
CONTINUOUS = ~Trait.INTEGERS
_PAIRS = Trait.PAIRS | Trait.OWN_LOSS | Trait.NONLINEAR


@dataclass(frozen=True)
class Backend:
    takes: Trait = ANY
    branches: bool = False  # whether it searches globally, and so needs bounds and proves its own
    sos: bool = False  # whether complementarity is best given as SOS1
    native_pairs: bool = False  # whether its interface takes Complementarity itself
    inline: bool = False  # whether its interface fails on the members of an indexed Expression
    seconds: str | None = None  # its option for a time limit, where Pyomo's keyword is not enough
    options: Mapping[str, Any] = field(default_factory=dict)
    special: Mapping[Trait, Mapping[str, Any]] = field(default_factory=dict)  # options for a trait
    package: str | None = None  # its module, which the extra of the same family installs
    interface: str | None = None  # its name in Pyomo's newer interface
    quadratic_interface: str | None = None  # its name in the older interface, where only that works


BACKENDS = {
    "scip": Backend(
        branches=True,
        sos=True,
        seconds="limits/time",
        # With any output, Pyomo's interface can block for ever on its own log.
        options={"display/verblevel": 0, "limits/gap": 1e-7, "limits/absgap": 1e-6},
        package="pyscipopt",
        interface="scip_direct",
    ),
    "gurobi": Backend(
        branches=True,
        sos=True,
        seconds="TimeLimit",
        options={"MIPGap": 1e-7, "MIPGapAbs": 1e-6},
        package="gurobipy",
        interface="gurobi_direct_minlp",
        quadratic_interface="gurobi_direct",
    ),
    "xpress": Backend(
        branches=True,
        sos=True,
        inline=True,
        seconds="timelimit",
        options={"miprelstop": 1e-7, "mipabsstop": 1e-6},
        special={Trait.SMOOTHED: {"presolve": 0}},  # it calls a small μ infeasible
        package="xpress",
        interface="xpress_direct",
    ),
    "cplex": Backend(
        ~(Trait.SMOOTHED | Trait.NONLINEAR),
        branches=True,
        sos=True,
        seconds="timelimit",
        options={"mip_tolerances_mipgap": 1e-7},
        special={Trait.PRODUCTS: {"optimalitytarget": 3}},
        package="cplex",
        quadratic_interface="cplex_direct",
    ),
}
_OTHERS = {
    "baron": Backend(branches=True, seconds="MaxTime", options={"EpsR": 1e-7}),
    "couenne": Backend(branches=True),
    "antigone": Backend(branches=True),
    "lindoglobal": Backend(branches=True),
    "ipopt": Backend(CONTINUOUS, seconds="max_cpu_time"),
    "pounce": Backend(CONTINUOUS, seconds="max_wall_time"),
    "conopt": Backend(CONTINUOUS),
    "knitro": Backend(seconds="maxtime"),
    "path": Backend(_PAIRS, native_pairs=True),
    "mpec": Backend(_PAIRS, native_pairs=True),
}


def family(name: str) -> Backend:
    """Return what is known of the solver behind a name such as "appsi_cplex" or "gams:baron"."""
    words = re.split(r"[^a-z]+", name.lower().replace("knitroampl", "knitro"))
    known = {**BACKENDS, **_OTHERS}
    backend = next((known[word] for word in words if word in known), Backend())
    if name.startswith("gams:"):
        return Backend(backend.takes, backend.branches, backend.sos, special=backend.special)
    return backend
