"""MATLAB files: SciPy reads those up to v7, and h5py those of v7.3.

Both libraries can crash on a damaged file, so they work in a process of their own.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat, whosmat

from pysave._errors import InputError
from pysave.analysis._isolation import isolated
from pysave.io.arrays import _octave
from pysave.io.arrays._octave import is_octave
from pysave.io.arrays._spec import check_bytes, check_size, choose, complex_entries, damage
from pysave.linalg._matrices import Matrix

_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")
_COMPRESSED, _INT32 = 15, 5  # types of data in a .mat file
_SPARSE, _UINT8, _LOGICAL = 5, 9, 0x200  # classes of array, and a flag


def variables(data: bytes) -> list[str]:
    return list(_octave.variables(data) if is_octave(data) else _safely(_variables, data))


def read_variable(data: bytes, name: str | None, role: str) -> Matrix:
    """`name` may reach into a struct, as in Problem.A."""
    if is_octave(data):
        return _octave.read_variable(data, name, role)
    return _safely(_read_hdf5 if _is_hdf5(data) else _read_classic, data, name, role)


@damage()
def _safely(read: Callable[..., Any], data: bytes, *arguments: Any) -> Any:
    answer = isolated(partial(_attempt, read, data, *arguments), 60 + len(data) / 1e6)
    if isinstance(answer, Exception):
        raise answer
    return answer


def _attempt(read: Callable[..., Any], *arguments: Any) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return read(*arguments)
    except Exception as error:
        return error if isinstance(error, InputError) else ValueError(str(error))


def _is_hdf5(data: bytes) -> bool:
    return data[512:516] == b"\x89HDF"


def _variables(data: bytes) -> list[str]:
    if not _is_hdf5(data):
        return [name for name, _, _ in whosmat(io.BytesIO(data))]
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        return [name for name in file if not name.startswith("#")]


def _not_numeric(name: str, kind: str) -> InputError:
    field = f", or a field as in {name}.A" if kind == "struct" else ""
    return InputError(f"Its variable {name} is of class {kind}. Name a numeric array{field}.")


def _read_classic(data: bytes, name: str | None, role: str) -> Matrix:
    _check_unpacked(data)
    data = _mended(data) if b"written by Octave" in data[:116] else data
    declared = {key: (shape, kind) for key, shape, kind in whosmat(io.BytesIO(data))}
    first, *fields = [None] if name is None else name.split(".")
    first = choose("variable", declared, first, role)
    shape, kind = declared[first]
    if not (kind == "struct" if fields else kind.startswith(_NUMERIC)):
        raise _not_numeric(first, kind)
    check_size(shape, 0 if kind in ("sparse", "logical") else math.prod(shape))
    value = loadmat(io.BytesIO(data), variable_names=[first], spmatrix=False)[first]
    for field in fields:
        value = value[choose("field", value.dtype.names or (), str(field), role)].item()
    return value


def _elements(data: bytes) -> Iterator[tuple[bool, memoryview, struct.Struct]]:
    """Yield whether each variable is compressed, its bytes, and the form of a tag."""
    tag, position = struct.Struct("<II" if data[126:128] == b"IM" else ">II"), 128
    while data.startswith(b"MATLAB") and position + 8 <= len(data):
        kind, size = tag.unpack_from(data, position)
        yield kind == _COMPRESSED, memoryview(data)[position : position + 8 + size], tag
        position += 8 + size


def _check_unpacked(data: bytes) -> None:
    """Add up the sizes that the compressed variables declare in their first bytes."""
    total = 0
    for packed, element, tag in _elements(data):
        if packed:
            start = zlib.decompressobj().decompress(element[8:1032], 8)
            check_bytes(total := total + tag.unpack(start)[1])


def _mended(data: bytes) -> bytes:
    """Octave marks a sparse logical matrix as uint8, but then lists its int32 row numbers."""
    parts = [data[:128]]
    for packed, element, tag in _elements(data):
        if packed:
            stream = zlib.decompressobj()
            start = stream.decompress(element[8:], 8)
            element = memoryview(
                start + stream.decompress(stream.unconsumed_tail, 1 + tag.unpack(start)[1])
            )
        part = bytearray(element)
        flags, count = tag.unpack_from(part, 16)
        if flags & 0xFFFF == _LOGICAL | _UINT8 and tag.unpack_from(part, 24)[1] == 8:
            kind, length = tag.unpack_from(part, 40)  # of the name; a short one is in its tag
            if (
                tag.unpack_from(part, 48 + (0 if kind >> 16 else -(-length // 8) * 8))[0] & 0xFFFF
                == _INT32
            ):
                tag.pack_into(part, 16, _LOGICAL | _SPARSE, count)
        parts.append(bytes(part))
    return b"".join(parts)


def _read_hdf5(data: bytes, name: str | None, role: str) -> Matrix:
    import h5py

    def child(group: Any, key: str) -> Any:
        if isinstance(group.get(key, getlink=True), h5py.HardLink):
            node = group[key]
            if not isinstance(node, h5py.Dataset) or not (node.external or node.is_virtual):
                return node
        raise InputError(f"Its part {key} refers to data elsewhere. Save it again from MATLAB.")

    def contents(dataset: Any) -> Any:
        if dataset.dtype.names:
            raise complex_entries()
        check_bytes(8 * max(dataset.size, math.prod(dataset.chunks or ())))
        return dataset[()]

    with h5py.File(io.BytesIO(data)) as node:
        for key in [None] if name is None else name.split("."):
            key = choose("variable", [k for k in node if not k.startswith("#")], key, role)
            node = child(node, key)
        kind = np.bytes_(node.attrs.get("MATLAB_class", "double")).decode()
        if not kind.startswith(_NUMERIC):
            raise _not_numeric(str(key), kind)
        if node.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        if "MATLAB_sparse" not in node.attrs:
            check_size(node.shape, node.size)
            return contents(node).T  # MATLAB stores columns, where HDF5 has rows
        shape = int(node.attrs["MATLAB_sparse"]), child(node, "jc").size - 1
        check_size(shape, 0)
        values, rows, starts = (
            contents(child(node, k)) if k in node else np.empty(0) for k in ("data", "ir", "jc")
        )
        return sparse.csc_array((values, rows.astype(np.int64), starts.astype(np.int64)), shape)
