"""Run the cases named on the command line, or all of them, and print a Markdown table."""

import os
import platform
import sys

import complementarity
import export
import files
import meshes
import modelling
import modified
import native
import nonlinear
import numpy as np
import risk
import scipy
import sensitivity
import stages
import sweeps

import models

GROUPS = (
    models,
    export,
    modified,
    modelling,
    native,
    complementarity,
    meshes,
    nonlinear,
    risk,
    sensitivity,
    sweeps,
    stages,
    files,
)
CASES = {case.__name__: case for group in GROUPS for case in group.CASES}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"Unknown cases: {', '.join(unknown)}. Choose from: {', '.join(CASES)}.")
    print(
        f"{os.cpu_count()} cores ({platform.machine()}), Python {platform.python_version()}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}\n"
    )
    print("| Case | Measured | Target | Met |\n|---|---|---|---|")
    for name in sys.argv[1:] or CASES:
        CASES[name]()
