"""Write the fixtures of a release: run this with that release on the path, and its folder's name.

Each model is built at its problem's solution, so the start in its .nl file stands for a solver's
answer. `exports.json` holds the sizes, the names of the columns, and that point.
"""

import json
import re
import sys
import tempfile
from pathlib import Path

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pysave

A, ROOT = [[4, 1, 0], [1, 5, -1], [0, 2, 6]], [1, -2, 3]
FORMULATIONS = "erm erm-sampled erm-mip ev ev-bilinear ev-mpec erm-natural mcp"


def problems():
    """Return problems whose solution is x = ROOT. For the LCP, z = (2, 0, 6) and w = (0, 4, 0)."""
    moved = {"dA": [[[1, 0, 0], [0, 0, 0], [0, 0, 1]]], "db": [[1, 0, 3]]}
    return {
        "equation": pysave.Problem(A, [1, -14, 11]),
        "random": pysave.Problem.affine(A, [1, -14, 11], omega=pysave.Discrete([0, 1]), **moved),
        "lcp": pysave.Problem.from_lcp(A, [-8, 8, -36]),
    }


def own_model(only_equalities, start=(0, 0, 0)):
    """Return a model whose solution is (a, b, c) = (1, 2, 3)."""
    m = pyo.ConcreteModel()
    m.a, m.b, m.c = (pyo.Var(initialize=value) for value in start)
    m.third = Complementarity(expr=complements(m.c + m.b == 5, m.c))
    if only_equalities:
        m.second = Complementarity(expr=complements(m.b - m.a == 1, m.b))
        m.first = Complementarity(expr=complements(m.a + m.c == 4, m.a))
    else:
        m.second = Complementarity(expr=complements(pyo.inequality(0, m.b, 2), m.b - m.c))
        m.first = Complementarity(expr=complements(m.a >= 0, m.a + m.c >= 4))
    return m


def exported(model):
    with tempfile.TemporaryDirectory() as folder:
        pysave.export(model, path := Path(folder, "m.nl"), labels=True)
        text, columns = path.read_text(), path.with_suffix(".col").read_text().splitlines()
    start = dict(map(str.split, re.search(r"\nx\d+\n((\d+ \S+\n)*)", text)[1].splitlines()))
    point = [float(start.get(str(j), 0)) for j in range(len(columns))]
    return {"rows": int(text.splitlines()[1].split()[1]), "columns": columns, "point": point}


def main(folder):
    folder.mkdir(exist_ok=True)
    exports = {f"own {k}": exported(own_model(k, (1, 2, 3))) for k in (False, True)}
    for name, problem in problems().items():
        for formulation in FORMULATIONS.split():
            try:
                model = pysave.build(problem, formulation, x0=ROOT)
            except pysave.InputError:  # the release lacks it, or it does not suit the problem
                continue
            exports[f"{name} {formulation}"] = exported(model)
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in exports.items())
    (folder / "exports.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    save = getattr(pysave.io._results, "save_sweep", None) or pysave.save_result
    omega = pysave.Discrete([-4, 2, 6], [0.25, 0.25, 0.5])
    equation = pysave.Problem.affine([[3]], [0], db=[[1]], omega=omega)
    lcp = pysave.Problem.from_lcp([[2]], [0], dq=[[-1]], omega=omega)
    for name, problem in ("equation", equation), ("lcp", lcp):
        for kind, keep in ("sweep", True), ("summary", False):
            save(pysave.solve_scenarios(problem, keep_x=keep), folder / f"{kind}_{name}.json")


if __name__ == "__main__":
    import pysave.io._results

    main(Path(__file__).with_name(sys.argv[1]))
