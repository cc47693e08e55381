"""Write models for AMPL solvers and for GAMS, in the current folder."""

import pysave

problem = pysave.library.example("2.1")

pysave.export(pysave.build(problem, "erm"), "erm.nl", labels=True)
pysave.export(pysave.build(problem, "ev"), "ev.gms")
# One scenario makes the complementarity problem square, so this one is an MCP for PATH.
pysave.export(pysave.build(problem.mean(), "ev-mpec"), "mean.gms")

print("Wrote erm.nl, erm.row, erm.col, ev.gms and mean.gms.")
