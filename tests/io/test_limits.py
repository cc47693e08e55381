"""Each refusal must come before the memory is taken, so these run under a cap on memory."""

import gzip
import io
import struct
import sys
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.stats

import pysave
from tests.oracles import python, write_hdf5_mat

CAPPED = """
import resource, sys, numpy as np, pysave, h5py, openpyxl, scipy.io, scipy.stats
from pysave.library import example, family
pysave.solve(example("4.1"))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 400_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for call in sys.argv[1:]:
    try:
        print(call, eval(call))
    except pysave.InputError as error:
        print(str(error).split()[-1])
"""


def write_oversized(folder):
    head, giga = "%%MatrixMarket matrix", 10**9
    (folder / "wide.mtx").write_text(f"{head} coordinate real general\n{giga} {giga} 1\n1 1 1")
    (folder / "many.mtx").write_text(f"{head} coordinate real general\n9 9 {giga}\n1 1 1")
    (folder / "dense.mtx").write_text(f"{head} array real general\n100000 100000\n1")
    with open(folder / "big.npy", "wb") as file:
        shape = {"descr": "<f8", "fortran_order": False, "shape": (giga, giga)}
        np.lib.format.write_array_header_1_0(file, shape)
    np.savez(folder / "wide.npz", format=b"coo", shape=(giga, giga), data=[1], row=[0], col=[0])
    write_hdf5_mat(folder / "big73.mat", {"A": (10**5, 10**5)})
    scipy.io.savemat(small := io.BytesIO(), {"A": np.eye(2)})
    element = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + small.getvalue()[136:])
    tag = struct.pack("<II", 15, len(element))
    (folder / "big7.mat").write_bytes(small.getvalue()[:128] + tag + element)
    (folder / "bomb.csv.gz").write_bytes(gzip.compress(b"0" * 2**24) * 140)
    (folder / "ragged.csv").write_text("1," * 10**5 + "1\n" + "1,1\n" * 10**4)
    with zipfile.ZipFile(folder / "bomb.xlsx", "w") as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.filelist[0].file_size = 3 * giga
    with open(folder / "huge.csv", "wb") as file:
        file.truncate(3 * giga)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap needs Linux")
def test_each_limit_holds_under_a_cap(tmp_path):
    write_oversized(tmp_path)
    calls = {
        "pysave.build(example('4.4'), 'erm-sampled', samples=10**6)": "TERMS",
        "pysave.solve(example('4.4'), 'ev', samples=10**6)": "TERMS",
        "pysave.solve(example('4.1'), samples=10**12)": "SAMPLES",
        "example('4.4', n=10**9)": "DIMENSION",
        "family('dense', 10**5)": "BYTES",
    }
    for file in list(tmp_path.iterdir()):
        (tmp_path / f"{file.name}.toml").write_text(f"A = '{file.name}'\nb = [1]")
        calls[f"pysave.load('{file.name}.toml')"] = "DIMENSION" if "wide" in file.name else "BYTES"
    run = python("-c", CAPPED, *calls, cwd=tmp_path)
    found = dict(zip(calls, run.stdout.splitlines(), strict=False))
    assert found == {call: f"PYSAVE_MAX_{limit}." for call, limit in calls.items()}, run.stderr


def test_limits_are_adjustable(monkeypatch):
    monkeypatch.setenv("PYSAVE_MAX_DIMENSION", "50")
    with pytest.raises(pysave.InputError, match="limit of 50"):
        pysave.library.example("4.4", n=51)
    monkeypatch.setenv("PYSAVE_MAX_DIMENSION", "1e2")
    assert pysave.library.example("4.4", n=51).n == 51


@pytest.mark.parametrize("formulation", ["erm-sampled", "ev", "ev-bilinear", "ev-mpec"])
@pytest.mark.parametrize("work", [pysave.build, pysave.solve])
def test_a_model_too_large_is_refused_before_a_function_is_sampled(work, formulation, monkeypatch):
    calls = []
    problem = pysave.Problem.from_function(
        lambda w: calls.append(w) or ([[3]], [2]), omega=scipy.stats.norm()
    )
    monkeypatch.setenv("PYSAVE_MAX_TERMS", "100")
    with pytest.raises(pysave.InputError, match="PYSAVE_MAX_TERMS"):
        work(problem, formulation, samples=200)
    assert len(calls) == 1  # by which from_function learns the size
    assert pysave.solve(problem, "erm-sampled", solver="newton", samples=200).status == "solved"
