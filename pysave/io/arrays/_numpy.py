""".npy and .npz files, without pickles. A sparse matrix is SciPy's set of arrays."""

import io
import math
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from pysave._errors import InputError
from pysave.io.arrays._spec import check_bytes, check_size, damage
from pysave.linalg._matrices import Array, Matrix


@damage()
def read_npy(file: IO[bytes]) -> Array:
    header = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise InputError(
            "It holds Python objects, which would have to be run as a pickle. "
            "Save an array of numbers, and a sparse matrix with scipy.sparse.save_npz."
        )
    check_bytes(math.prod(shape) * max(dtype.itemsize, 8))
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def arrays(archive: zipfile.ZipFile) -> dict[str, list[str]]:
    """Return each array's members. Those of a sparse matrix share a folder, or are all there is."""
    members = [name.removesuffix(".npy") for name in archive.namelist()]
    if {"format", "shape", "data"} <= set(members):
        return {"": members}
    groups: dict[str, list[str]] = {}
    for member in members:
        groups.setdefault(member.partition("/")[0], []).append(member)
    return groups


@damage()
def read_npz(archive: zipfile.ZipFile, name: str, members: list[str]) -> Matrix:
    def member(key: str) -> Array:
        with archive.open(f"{key}.npy") as file:
            return read_npy(file)

    if name in members:
        return member(name)
    parts: dict[str, Any] = {key.removeprefix(f"{name}/"): member(key) for key in members}
    check_size(parts["shape"].tolist(), parts["data"].size)
    np.savez(alone := io.BytesIO(), **parts)
    alone.seek(0)
    return sparse.load_npz(alone)
