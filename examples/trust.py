"""Ask what can be proved, how good the answer is, and whether the samples were enough."""

import pysave

problem = pysave.library.example("4.3")
print(pysave.diagnose(problem), end="\n\n")

study = pysave.sample_study(problem, samples=256)
print(study, end="\n\n")
print(pysave.evaluate(problem, study.results[-1].x))
