"""How the cost of reading grows with the file."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import scipy.io
from common import faster, growth, timed
from scipy import sparse

import pysave


def workbook(path, A):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in A.tolist():
        sheet.append(row)
    book.save(path)


WRITERS = {
    "csv": lambda path, A: np.savetxt(path, A, delimiter=","),
    "xlsx": workbook,
    "mtx": lambda path, A: scipy.io.mmwrite(path, sparse.coo_array(A)),
    "mat": lambda path, A: scipy.io.savemat(path, {"A": A}, do_compression=True),
    "npz": lambda path, A: sparse.save_npz(path, sparse.csr_array(A)),
}


def cost(folder, suffix, n):
    """Return the seconds, and the peak of the memory allocated in MB, to load a problem."""
    WRITERS[suffix](folder / f"A.{suffix}", np.random.default_rng(0).random((n, n)))
    (folder / "p.toml").write_text(f"A = 'A.{suffix}'\nb = {[1] * n}")
    load = partial(pysave.load, folder / "p.toml")
    seconds = timed(load, 3)[0]
    tracemalloc.start()
    load()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def reading():
    with tempfile.TemporaryDirectory() as folder:
        for suffix in WRITERS:
            small, large = (cost(Path(folder), suffix, n) for n in (316, 1000))
            growth(f"Reading 10⁶ entries of .{suffix} against 10⁵: time", small[0], large[0], 15)
            growth("The same: memory", small[1], large[1], 15, "MB")
            if suffix == "csv":
                peer = timed(lambda: np.loadtxt(f"{folder}/A.csv", delimiter=","), 3)[0]
                faster("The same file, against `numpy.loadtxt`", large[0], peer)


CASES = (reading,)
