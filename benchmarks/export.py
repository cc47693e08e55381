"""Export of Example 4.4, against Pyomo's own writers on the same model."""

import tempfile
from functools import partial

from common import growth, in_turn

import pysave
from pysave.library import example


def against_pyomo(n, rounds):
    for formulation in "erm", "ev":
        model = pysave.build(example("4.4", n=n), formulation)
        for suffix in ".nl", ".gms":
            with tempfile.TemporaryDirectory() as folder:
                ours = partial(pysave.export, model, f"{folder}/ours{suffix}")
                theirs = partial(model.write, f"{folder}/theirs{suffix}")
                case = f"n = {n:,}: time to export `{formulation}` as {suffix}, against Pyomo's"
                growth(case, *in_turn(theirs, ours, rounds=rounds), 1.3)


def export():
    against_pyomo(10_000, rounds=3)


def export_large():
    against_pyomo(100_000, rounds=1)


CASES = export, export_large
