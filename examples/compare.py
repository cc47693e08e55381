"""Compare solvers on the same samples. One that is not installed costs only its row."""

import pysave

problem = pysave.library.example("4.3")
table = pysave.compare(problem, ["ipopt", "smoothing-gradient", "scip"], samples=200)
print(table)
