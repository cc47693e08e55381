"""The default call on problems of complementarity, beside PIQP on the programs behind them.

pysave's times include stating the problem from M, q and the bounds, and the final check.
"""

import csv
import os
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import growth, peak_gb, row, timed
from scipy import io, sparse

import pysave

SHIFT = 0.01  # seconds added to each time in a geometric mean, so that tiny programs do not rule it
INFINITE = 1e19  # the files write 1e20 for no bound


class Program(NamedTuple):
    """Minimise ½xᵀPx + cᵀx + constant with Ex = e, low ≤ Gx ≤ high and lower ≤ x ≤ upper."""

    P: sparse.csc_array
    c: np.ndarray
    E: sparse.csc_array
    e: np.ndarray
    G: sparse.csc_array
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    constant: float = 0.0

    @classmethod
    def read(cls, path):
        data = io.loadmat(path)
        P, A = (sparse.csc_array(data[key], dtype=float) for key in "PA")
        c, low, high, constant = (data[key].astype(float).ravel() for key in "qlur")
        low[low < -INFINITE], high[high > INFINITE] = -np.inf, np.inf
        m = low.size - c.size
        equal, other = (np.flatnonzero(test(low[:m], high[:m])) for test in (np.equal, np.less))
        rows = A[equal], low[equal], A[other], low[other], high[other]
        return cls(P, c, *rows, low[m:], high[m:], constant[0])

    def lcp(self):
        """Return M, q, lower and upper of the optimality conditions, in x and the multipliers."""
        above, below = np.isfinite(self.low), np.isfinite(self.high)
        G = sparse.vstack([self.E, self.G[above], -self.G[below]])
        h = np.r_[self.e, self.low[above], -self.high[below]]
        least = np.where(np.arange(h.size) < self.e.size, -np.inf, 0)
        M = sparse.block_array([[self.P, -G.T], [G, None]], format="csr")
        return M, np.r_[self.c, -h], np.r_[self.lower, least], np.r_[self.upper, h + np.inf]

    def by_piqp(self):
        import piqp

        solver = piqp.SparseSolver()
        solver.setup(*self[:-1])
        solver.solve()
        return solver.result.x

    def value(self, x):
        return x @ (self.P @ x) / 2 + self.c @ x + self.constant

    def is_right(self, z, optimum):
        """Return whether x is feasible to 1e-6 and optimal to 1e-5, relatively."""
        x = z[: self.c.size]
        sides = np.r_[self.E @ x, self.G @ x, x]
        low, high = np.r_[self.e, self.low, self.lower], np.r_[self.e, self.high, self.upper]
        feasible = np.abs(sides - np.clip(sides, low, high)).max() <= 1e-6 * (1 + abs(sides).max())
        return feasible and abs(self.value(x) - optimum) <= 1e-5 * max(1, abs(optimum))


def solve(M, q, lower=None, upper=None, **settings):
    return pysave.solve(pysave.Problem.from_lcp(M, q, lower=lower, upper=upper), **settings)


def files(folder, pattern):
    """Return the files in a folder of outside data, which CONTRIBUTING.md lists."""
    root = os.environ.get("PYSAVE_TEST_DATA")
    if not (found := sorted(Path(root, folder).glob(pattern)) if root else []):
        row(f"`{folder}`", "skipped: PYSAVE_TEST_DATA has no such folder")
    return found


def collected():
    """Yield the name and the data of each LCP in the folders lcp and sparse-lcp."""
    for path in files("lcp", "*.dat"):
        words = path.read_text().split()
        n = int(words[0])
        numbers = np.array(words[6 : 6 + n * n + n], dtype=float)
        yield path.stem, (numbers[: n * n].reshape(n, n).T, numbers[n * n :])
    for path in files("sparse-lcp", "*.mat"):
        data = io.loadmat(path)
        yield path.stem, (data["M"], data["q"], np.where(data.get("free", 0), -np.inf, 0))


def optimum_of(path):
    with path.with_name("optima.csv").open() as table:
        return next(float(r["optimum"]) for r in csv.DictReader(table) if r["name"] == path.stem)


def programs():
    if not (paths := files("qp", "*.mat")):
        return
    right, false, times = 0, 0, []
    for path in paths:
        program = Program.read(path)
        lcp = program.lcp()
        ours, result = timed(lambda lcp=lcp: solve(*lcp, time_limit=10), 3)
        correct, solved = program.is_right(result.z, optimum_of(path)), result.status == "solved"
        right += solved and correct and ours <= 10
        false += solved and not correct
        times.append((ours, timed(program.by_piqp, 3)[0]))
    case = "Maros and Mészáros's programs as mixed LCPs"
    row(f"{case}: right within 10 s", f"{right} of {len(paths)}", "≥ 54", right >= 54)
    row(f"{case}: falsely `solved`", false, "0", not false)
    ours, theirs = np.exp(np.log(np.add(times, SHIFT)).mean(axis=0))
    figure = "{:.3g}× (in all {:.3g} s, {:.3g} s)".format(ours / theirs, *np.sum(times, axis=0))
    row(f"{case}: time against PIQP", figure, "≤ 3×", ours <= 3 * theirs)


def large_programs():
    for path in files("qp-large", "*.mat"):
        program = Program.read(path)
        ours, result = timed(partial(solve, *program.lcp(), time_limit=20), 3)
        assert result.status == "solved"
        assert program.is_right(result.z, optimum_of(path))
        growth(f"{path.stem}: time against PIQP", timed(program.by_piqp, 3)[0], ours, 10)


def collections():
    results = {name: solve(*lcp) for name, lcp in collected()}
    if results:
        left = [name for name, result in results.items() if result.status != "solved"]
        figure = f"{len(results) - len(left)} of {len(results)} (not {', '.join(left)})"
        allowed = {"lcp_Pang_isolated_sol_perturbed", "west0479"}  # the first has no solution
        row("LCPs of Siconos and SuiteSparse: solved", figure, "all but 2", set(left) <= allowed)


def time_limit():
    lcps = [*collected(), *((path.stem, Program.read(path).lcp()) for path in files("qp", "*.mat"))]
    if lcps:
        times = {name: timed(lambda lcp=lcp: solve(*lcp, time_limit=2), 1)[0] for name, lcp in lcps}
        name = max(times, key=times.get)
        figure = f"{times[name]:.3g} s ({name})"
        row(
            "The longest run on outside data with `time_limit=2`", figure, "≤ 3 s", times[name] <= 3
        )


def transport_program(plants=80, markets=100):
    rng, n = np.random.default_rng(0), plants * markets
    cost, demand = rng.uniform(0.1, 0.3, n), rng.uniform(100, 400, markets)
    shipped = sparse.kron(sparse.eye_array(plants), np.ones((1, markets)))
    received = sparse.kron(np.ones((1, plants)), sparse.eye_array(markets))
    G = sparse.csc_array(sparse.vstack([-shipped, received]))
    G.eliminate_zeros()
    low = np.r_[np.full(plants, -1.1 * demand.sum() / plants), demand]
    P, E = sparse.csc_array((n, n)), sparse.csc_array((0, n))
    return Program(P, cost, E, np.empty(0), G, low, low + np.inf, np.zeros(n), np.full(n, np.inf))


def transport():
    program = transport_program()
    lcp = program.lcp()
    (ours, result), (theirs, x) = timed(lambda: solve(*lcp)), timed(program.by_piqp)
    assert result.status == "solved"
    assert program.is_right(result.z, program.value(x))
    figure = f"{ours / theirs:.3g}× ({ours:.3g} s, {theirs:.3g} s)"
    row("Transport, 80 × 100: time against PIQP", figure, "≤ 4×", ours <= 4 * theirs)


BOX = """
import numpy as np, pysave
from scipy import sparse
line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(500, 500))
wave = np.sin(np.linspace(0, 3 * np.pi, 500))
load = 1e-3 * np.outer(wave, wave).ravel()
problem = pysave.Problem.from_lcp(sparse.kronsum(line, line), load, lower=-0.5, upper=0.5)
assert pysave.solve(problem).status == "solved"
"""


def box():
    seconds, used = timed(lambda: peak_gb(BOX), 1)
    figure = f"{used:.2f} GB ({seconds:.3g} s)"
    row(
        "A membrane between two obstacles, n = 250,000: peak memory", figure, "< 1.5 GB", used < 1.5
    )


CASES = programs, large_programs, collections, time_limit, transport, box
