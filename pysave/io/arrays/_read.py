"""From a reference such as ``data.mat:A`` to an array. A file's content tells its format."""

import gzip
import io
import os
import re
import zipfile
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse

from pysave._errors import InputError
from pysave.io._files import decode, located, read_bytes
from pysave.io.arrays import _excel, _market, _matlab, _numpy
from pysave.io.arrays._octave import is_octave
from pysave.io.arrays._spec import (
    HUGE,
    ArraySpec,
    ParsedArray,
    check_bytes,
    check_size,
    choose,
    complex_entries,
    damage,
)
from pysave.io.arrays._text import read_text
from pysave.linalg._matrices import dense
from pysave.problem import _arrays
from pysave.problem._labels import key


class Files(dict[Path, "Source"]):
    """The files of one problem, each opened once, in the order of their first use."""

    def __missing__(self, path: Path) -> "Source":
        data = read_bytes(path)
        with located(path):
            self[path] = Source(path, _unpacked(data))
        return self[path]

    def read(self, reference: str, wanted: ArraySpec, folder: Path = Path()) -> ParsedArray:
        """Return a validated matrix, vector or table. A relative path starts from `folder`."""
        path, part = _resolve(reference, folder)
        source = self[path]
        with located(f"{path}:{part}" if part else path):
            return _validated(source.read(part, wanted), wanted)


class Source:
    """One file, of any format."""

    def __init__(self, path: Path, data: bytes) -> None:
        self.path, self.data, self.archive = path, data, _archive(data)
        old = data.startswith(b"\xd0\xcf\x11\xe0")
        is_book = old or (self.archive and _excel.is_workbook(self.archive))
        self.book = _excel.Workbook(data, self.archive) if is_book else None

    def parts(self) -> list[str] | None:
        """Return the names of its arrays or sheets, or None if it is of another kind."""
        with located(self.path):
            if self.book:
                return self.book.filled()
            if _is_matlab(self.data, self.path):
                return _matlab.variables(self.data)
            return list(self._arrays) if self.archive else None

    @cached_property
    def _arrays(self) -> dict[str, list[str]]:
        assert self.archive
        return _numpy.arrays(self.archive)

    def read(self, part: str | None, wanted: ArraySpec) -> ParsedArray:
        data, path = self.data, self.path
        if self.book:
            return self.book.read(part, wanted)
        binary = self.archive or _is_matlab(data, path) or data.startswith(b"\x93NUMPY")
        if binary and wanted.by_name:
            raise InputError("Its columns have no names. Give a text file or a workbook.")
        if self.archive:
            name = choose("array", self._arrays, part, wanted.role)
            return ParsedArray(_numpy.read_npz(self.archive, name, self._arrays[name]))
        if _is_matlab(data, path):
            return ParsedArray(_matlab.read_variable(data, part, wanted.role))
        if part and not binary and wanted.kind != "matrix" and not wanted.by_name:
            wanted, part = replace(wanted, columns=(part,)), None
        if part:
            raise InputError(f"It has no parts to name. Leave out ':{part}'.")
        if binary:
            return ParsedArray(_numpy.read_npy(io.BytesIO(data)))
        sought = wanted.columns + wanted.optional
        text = wanted.spelt(decode(data, sought or sorted(wanted.evidence.labels)))
        if _market.is_market(text) and not wanted.by_name:
            return ParsedArray(_market.read_market(text))
        if _market.is_harwell(text) and not wanted.by_name:
            return ParsedArray(_market.read_harwell(text))
        suffixes = [suffix.lower() for suffix in path.suffixes]
        if ".mtx" in suffixes[-2:]:  # as a table, its triples would pass for a 3 x 3 matrix
            raise InputError("It lacks the first line of its format, '%%MatrixMarket …'. Add it.")
        return read_text(text, wanted, named_csv=".csv" in suffixes)


def _validated(found: ParsedArray, wanted: ArraySpec) -> ParsedArray:
    value = found.values
    if sparse.issparse(value):
        check_size(value.shape, value.nnz)
        if hasattr(value, "check_format"):  # an index out of range would corrupt memory
            with damage():
                value.check_format(full_check=True)
    if value.dtype.kind == "c":
        raise complex_entries()
    if wanted.kind == "matrix":
        return replace(found, values=_arrays.matrix(wanted.role, value, wanted.n))
    if wanted.kind == "table":
        finite = not wanted.optional
        return replace(found, values=_arrays.real_array(wanted.role, value, finite=finite))
    labels = found.columns if value.ndim == 2 and value.shape[1] > 1 else found.rows
    if (
        value.size == 1
        and found.columns
        and key(found.columns[0]) in wanted.evidence.labels - {"0"}
    ):
        labels = labels or found.columns  # a lone number under the name of one unknown
    if wanted.infinite:
        value = _arrays.real_array(wanted.role, dense(value), finite=False)
        value = np.where(np.abs(value) == HUGE, np.copysign(np.inf, value), value)
    else:
        value = _arrays.vector(wanted.role, value, wanted.n or max(value.shape, default=1))
    return replace(found, values=value.ravel() if labels else value, rows=labels, columns=None)


def _resolve(reference: str, folder: Path) -> tuple[Path, str | None]:
    name, part = reference, None
    split = re.fullmatch(r"(.*?\.\w+)[:!](.+)", reference)
    if split and not os.path.exists(folder / name):
        name, part = split.groups()
    if not os.path.exists(folder / name):  # it may have been written on Windows
        name = name.replace("\\", "/")
    return folder / name, part


def _is_matlab(data: bytes, path: Path) -> bool:
    if (data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")) or is_octave(data):
        return True
    return path.suffix.lower() == ".mat" and b"\0\0" in data[:20]  # v4 has no signature


@damage()
def _archive(data: bytes) -> zipfile.ZipFile | None:
    if not data.startswith((b"PK\3\4", b"PK\5\6")):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_bytes(sum(member.file_size for member in archive.infolist()))
    if not _excel.is_workbook(archive) and not all(n.endswith(".npy") for n in archive.namelist()):
        raise InputError("It is neither a workbook nor an .npz file. Save it as one, or as CSV.")
    return archive


@damage()
def _unpacked(data: bytes) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    with gzip.open(io.BytesIO(data)) as file:
        size = 0
        while block := file.read(2**22):  # measured first, since the declared size may be false
            check_bytes(size := size + len(block))
    return gzip.decompress(data)
