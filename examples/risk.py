"""The price of caution in the paper's Example 4.3: a better worst case for a worse mean."""

import pysave

problem = pysave.library.example("4.3")
evaluations = {}
for formulation in ("erm", "cvar", "worst-case"):
    result = pysave.solve(problem, formulation)
    each = evaluations[formulation] = pysave.evaluate(problem, result)
    print(f"{formulation:10}  mean {each.objective:.5f}", end="  ")
    print(f"CVaR {each.cvar(0.9):.5f}  worst {each.worst:.5f}")

pysave.plot.residuals(evaluations).figure.savefig("risk.png")
