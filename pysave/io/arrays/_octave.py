"""Octave's own formats, which its `save` writes unless it is given -v7."""

import re

import numpy as np
from scipy import sparse

from pysave._errors import InputError
from pysave.io.arrays._spec import check_size, choose, complex_entries, damage
from pysave.linalg._matrices import Matrix

_REMEDY = "In Octave, write it again with: save -v7 FILE.mat"
_START = re.compile(rb"Octave-1-[LB]|(?:[#%][^\n]*\n)?[#%] name: \w+\r?\n[#%] type: ")
_NUMERIC = re.compile(
    r"(?:global )?(?:(?:sparse|diagonal|float|bool|u?int\d+) )*(?:matrix|scalar|bool)"
)


def is_octave(data: bytes) -> bool:
    return bool(_START.match(data[:1000]))


def variables(data: bytes) -> dict[str, str]:
    """Return the text of each variable."""
    if data.startswith(b"Octave-1-"):
        raise InputError(f"It is in Octave's own binary format. {_REMEDY}")
    _, *parts = re.split(r"(?m)^[#%] name: (.*?)\r?\n", data.decode("utf-8", "replace"))
    if re.search(r"(?m)^[#%] type: .*(?:struct|class)", "".join(parts[1::2])):
        raise InputError(f"It is in Octave's text format, and holds a struct. {_REMEDY}")
    named = zip(parts[::2], parts[1::2], strict=True)
    return {name: text for name, text in named if name != "<cell-element>"}


@damage()
def read_variable(data: bytes, name: str | None, role: str) -> Matrix:
    texts = variables(data)
    text = texts[name := choose("variable", texts, name, role)]
    keys = dict(re.findall(r"(?m)^[#%] (\w+): (.*?)\s*$", text))
    if "complex" in (kind := keys["type"]):
        raise complex_entries()
    if not _NUMERIC.fullmatch(kind) and not kind.endswith("range"):
        raise InputError(f"Its variable {name} is of type {kind}. Name a numeric array.")
    numbers = np.array(re.sub(r"(?m)^[#%].*", "", text).replace("NA", "nan").split(), dtype=float)
    if kind.endswith("range"):
        start, limit, step = numbers[:3]
        check_size([count := int((limit - start) / step * (1 + 1e-12)) + 1], count)
        return start + step * np.arange(count)
    if "ndims" in keys:  # the sizes come first, and then the columns
        sizes, numbers = np.split(numbers, [int(keys["ndims"])])
        return numbers.reshape(sizes.astype(int), order="F")
    shape = int(keys.get("rows", 1)), int(keys.get("columns", 1))
    check_size(shape, numbers.size)
    if "diagonal" in kind:
        return sparse.diags_array(numbers, shape=shape, format="csr")
    if "sparse" not in kind:
        return numbers.reshape(shape)
    rows, columns, values = numbers.reshape(int(keys["nnz"]), 3).T
    return sparse.csr_array((values, (rows.astype(int) - 1, columns.astype(int) - 1)), shape)
