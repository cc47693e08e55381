"""The two exchange formats for sparse matrices: Matrix Market and Harwell–Boeing.

SciPy's reader of the first stops quietly at a character it does not know, so that 1.0D+3 would be
1. Each entry is therefore checked, and spelt plainly, before it gets there. Its reader of the
second takes neither symmetric matrices nor Fortran's numbers that touch.
"""

import io
import re

import numpy as np
from scipy import sparse
from scipy.io import mmread

from pysave._errors import InputError, one_of
from pysave.io.arrays._cells import MINUS
from pysave.io.arrays._spec import check_size, complex_entries, damage
from pysave.linalg._matrices import Array, Matrix

_SPELLING = str.maketrans(MINUS + "Dd\t", "-" * len(MINUS) + "ee ")
_REAL = r"[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?+"
_HARWELL = re.compile(
    r"(?i).*\n((?: +\d+){4,5}) *\n([rcpi])([suhzr])([ae])((?: +\d+){3,4}) *\n((?: *\(.*?\))+) *\n"
)


def is_market(text: str) -> bool:
    return bool(re.match(r"\s*%+\s*MatrixMarket", text[:200], re.IGNORECASE))


def read_market(text: str) -> Matrix:
    banner = text.lstrip().partition("\n")[0].lower().partition("matrixmarket")[2].split()
    if len(banner) != 4 or banner[0] != "matrix":
        raise InputError("Its first line must read as: %%MatrixMarket matrix array real general.")
    if banner[2] == "complex":
        raise complex_entries()
    listed = one_of("layout", banner[1], ("coordinate", "array")) == "coordinate"
    pattern = one_of("field", banner[2], ("real", "double", "integer", "pattern")) == "pattern"
    symmetry = one_of("symmetry", banner[3], ("general", "symmetric", "skew-symmetric"))

    # Each pattern starts with a plain character, which a search finds many times faster than ^.
    text = re.sub(r"\n *+%.*", "\n", "\n" + text.translate(_SPELLING))
    sizes = re.match(rf"\s*([0-9]{{1,30}}(?: +[0-9]{{1,30}}){{{1 + listed}}}) *(?:\n|$)", text)
    if not sizes:
        raise InputError(f"It must start its data with {2 + listed} whole numbers, the sizes.")
    rows, columns, *declared = map(int, sizes[1].split())
    check_size((rows, columns), 3 * declared[0] if listed else rows * columns)
    if not rows * columns or (symmetry != "general" and rows != columns) or (pattern > listed):
        raise InputError(f"A {rows} x {columns} matrix cannot be {' '.join(banner[1:])}. Mend it.")
    entry = " ++".join(["[0-9]++"] * 2 * listed + [_REAL] * (not pattern))
    if bad := re.compile(rf"\n(?! *+(?:{entry} *+)?+(?:\n|\Z))(.+)").search(text, sizes.end(1)):
        line = text.count("\n", 0, bad.end())
        parts = ["a row, a column"] * listed + ["a real number"] * (not pattern)
        raise InputError(f"Row {line} reads {bad[1][:40]!r}. Give {' and '.join(parts)}.")

    body = re.sub(r"\+(?<![eE]\+)", "", re.sub(r"\n\s+", "\n", text[sizes.end() :].strip()))
    triangle = rows * (rows + (1 if symmetry == "symmetric" else -1)) // 2
    expected = declared[0] if listed else rows * columns if symmetry == "general" else triangle
    if (count := body.count("\n") + bool(body)) != expected:
        raise InputError(f"It declares {expected:,} entries, but has {count:,}. Save it again.")
    head = f"%%MatrixMarket matrix {banner[1]} {'pattern' if pattern else 'real'} {symmetry}"
    with damage():
        M = mmread(io.BytesIO(f"{head}\n{sizes[1]}\n{body}\n".encode()), spmatrix=False)
    if listed and symmetry != "general" and sparse.csr_array(M).nnz != M.nnz:
        raise InputError(f"It is {symmetry}, but lists an entry twice. List one triangle only.")
    return M


def is_harwell(text: str) -> bool:
    return bool(_HARWELL.match(text[:1000]))


@damage()
def read_harwell(text: str) -> Matrix:
    head = _HARWELL.match(text)
    assert head is not None
    field, symmetry, storage = (letter.lower() for letter in head.group(2, 3, 4))
    if field == "c":
        raise complex_entries()
    if storage == "e":
        raise InputError("It lists finite elements. Assemble them, and save the matrix.")
    _, *counts = map(int, head[1].split())
    rows, columns, entries = map(int, head[5].split()[:3])
    check_size((rows, columns), 2 * entries)
    lines = text[head.end() :].split("\n")[1 if any(counts[3:]) else 0 :]  # of right-hand sides
    sections = []
    for count, form in zip(
        counts[: 2 if field == "p" else 3], re.findall(r"\(.*?\)", head[6]), strict=False
    ):
        sections.append(_fortran(lines[:count], form))
        del lines[:count]
    starts, places, values = [*sections, np.ones(entries)][:3]
    if (starts.size, places.size, values.size, starts[-1]) != (
        columns + 1,
        entries,
        entries,
        entries + 1,
    ):
        raise ValueError(f"it declares {entries:,} entries")
    M = sparse.csc_array((values, places.astype(int) - 1, starts.astype(int) - 1), (rows, columns))
    M.check_format(full_check=True)
    if symmetry in "ur":
        return M
    return M + (-1 if symmetry == "z" else 1) * (sparse.tril(M, -1) + sparse.triu(M, 1)).T


def _fortran(lines: list[str], form: str) -> Array:
    """Read numbers that stand apart, or else in fields of the format's width."""
    layout = re.search(r"(?i)(\d*)[iedfg](\d+)", form)
    if layout is None:
        raise ValueError(f"its format {form} is unknown")
    each, width, fields = int(layout[1] or 1), int(layout[2]), []
    for line in map(str.rstrip, lines):
        words, count = line.split(), -(-len(line) // width)
        apart = len(words) >= min(each, count)
        fields += words if apart else [line[k : k + width] for k in range(0, len(line), width)]
    # Fortran leaves out the E before an exponent of three digits.
    return np.array([re.sub(r"[dD]|(?<=\d)(?=[-+])", "e", f) for f in fields], dtype=float)
