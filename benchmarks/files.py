"""How the cost of reading grows with the file."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import scipy.io
from common import allocated_mb, faster, growth, in_turn
from scipy import sparse

import pysave


def workbook(path, A):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in A.tolist():
        sheet.append(row)
    book.save(path)


def with_openpyxl(path):
    book = openpyxl.load_workbook(path, read_only=True, data_only=True)
    A = np.array(list(book.active.values))
    book.close()
    return A


WRITERS = {
    "csv": lambda path, A: np.savetxt(path, A, delimiter=","),
    "xlsx": workbook,
    "mtx": lambda path, A: scipy.io.mmwrite(path, sparse.coo_array(A)),
    "mat": lambda path, A: scipy.io.savemat(path, {"A": A}, do_compression=True),
    "npz": lambda path, A: sparse.save_npz(path, sparse.csr_array(A)),
}


def loader(folder, suffix, n):
    """Write a problem whose A is in a file, and return a function that loads it."""
    WRITERS[suffix](folder / f"{n}.{suffix}", np.random.default_rng(0).random((n, n)))
    (folder / f"{n}.toml").write_text(f"A = '{n}.{suffix}'\nb = {[1] * n}")
    return partial(pysave.load, folder / f"{n}.toml")


def reading():
    with tempfile.TemporaryDirectory() as folder:
        for suffix in WRITERS:
            loads = [loader(Path(folder), suffix, n) for n in (316, 1000)]
            small, large = in_turn(*loads, 10)
            growth(f"Reading 10⁶ entries of .{suffix} against 10⁵: time", small, large, 15)
            growth("The same: memory", *map(allocated_mb, loads), 15, "MB")
            if suffix == "csv":
                peer = partial(np.loadtxt, f"{folder}/1000.csv", delimiter=",")
                faster("The same file, against `numpy.loadtxt`", *in_turn(loads[1], peer), 0.5)
            if suffix == "mtx":
                peer = partial(scipy.io.mmread, f"{folder}/1000.mtx")
                faster("The same file, against the unchecked `mmread`", *in_turn(loads[1], peer))
            if suffix == "xlsx":
                peer = partial(with_openpyxl, f"{folder}/1000.xlsx")
                faster("The same file, against openpyxl", *in_turn(loads[1], peer, rounds=2), 4)


def scenarios():
    with tempfile.TemporaryDirectory() as folder:
        loads = []
        for count in 40, 400:
            A = [sparse.eye_array(200) * (k + 2) for k in range(count)]
            path = Path(folder) / f"{count}.toml"
            pysave.save(pysave.Problem.from_scenarios(A, np.ones((count, 200))), path)
            loads.append(partial(pysave.load, path))
        growth("Loading 400 sparse scenarios against 40", *in_turn(*loads, 10), 15)


CASES = (reading, scenarios)
