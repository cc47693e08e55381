"""Writing problem files."""

import hashlib
import io
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pysave._errors import InputError
from pysave.io._distributions import described
from pysave.io._files import PathLike, as_path, replacing, suffix_of
from pysave.io._values import FORMAT, NAMED_FORMAT
from pysave.linalg._matrices import identity_multiple, is_empty
from pysave.problem._data import Affine, Function, Nonlinear, Scenarios
from pysave.problem._equation import Equation
from pysave.problem._mcp import LCP
from pysave.problem._problem import Problem, data_of
from pysave.problem._unknowns import Unknowns

_MOST_INLINE = 400  # entries of one array


def save(problem: Problem, path: PathLike) -> None:
    """Write a problem file, from which `load` gives back every number exactly.

    Sparse and large arrays go into one .npz file beside it. That file is named by its content,
    so no save changes the data to which an earlier problem file refers.

    Parameters
    ----------
    problem : Problem
        Any that is neither nonlinear nor a function of ω, as one from `Problem.from_function` is.
    path : str or path
        It must end in ``.toml``.

    Examples
    --------
    >>> pysave.save(pysave.Problem([[3]], [2]), "problem.toml")
    >>> print(*pysave.load("problem.toml").at())
    [[3.]] [2.] [[1.]]
    """
    data, path = data_of(problem), as_path(path)
    suffix_of(path, [".toml"])
    if isinstance(data, Nonlinear):
        raise InputError(
            "A problem file holds matrices, and this problem is nonlinear. Keep its script. One "
            "from a Pyomo model can also be exported as .nl or .gms, from pysave.build(problem)."
        )
    if isinstance(data, Function):
        raise InputError(
            "A file cannot hold a function. Save its values instead: state them with "
            "Problem.from_scenarios, from problem.at(w) at points of your choice."
        )
    own = _unknowns(data.unknowns)
    top: dict[str, Any] = {"format": NAMED_FORMAT if own else FORMAT}
    top |= {"name": problem.name, **own} if problem.name else own
    if isinstance(data, Scenarios):
        law = data.law.factors[0].given
        tables = [("", top)]
        for k, (p, e) in enumerate(zip(law.probabilities.tolist(), data.equations, strict=True)):
            name = {"name": law._names[k]} if law._names else {}
            tables.append(("[[scenario]]", {**name, "probability": p, **_keys(e)}))
    else:
        tables = [("", top | _keys(data.base)), *_omega(data)]
        if any("names" in table for _, table in tables):
            tables[0][1]["format"] = NAMED_FORMAT

    apart: dict[str, Any] = {}
    for k, (_, table) in enumerate(tables):
        for key, value in table.items():
            label = f"{key}_{k}" if k else key
            if sparse.issparse(value):
                parts = {part: getattr(value, part) for part in ("data", "indices", "indptr")}
                parts |= {"shape": value.shape, "format": b"csr", "_is_array": True}
                apart |= {f"{label}/{part}": array for part, array in parts.items()}
            elif isinstance(value, np.ndarray) and value.size > _MOST_INLINE:
                apart[label] = value
            else:
                continue
            table[key] = _Reference(label)
    np.savez_compressed(archive := io.BytesIO(), **apart)
    digest = hashlib.sha256(archive.getbuffer()).hexdigest()[:10]
    beside = path.with_name(f"{path.stem.replace(':', '_')}.{digest}.npz")
    blocks = (
        [title] * bool(title) + [f"{k} = {_toml(v, beside.name)}" for k, v in table.items()]
        for title, table in tables
    )
    try:
        text = "\n".join("\n".join(block) + "\n" for block in blocks).encode()
    except UnicodeError:
        raise InputError(
            "A name in the problem, or that of the file, is not valid text. Change it."
        ) from None
    files = ({beside: archive.getvalue()} if apart else {}) | {path: text}
    with replacing(*files) as scratch:
        for target, content in zip(scratch, files.values(), strict=True):
            target.write_bytes(content)


class _Reference(str):
    """The name of an array in the file beside."""


def _unknowns(unknowns: Unknowns) -> dict[str, Any]:
    """Return the keys of format 2 that the problem needs."""
    keys: dict[str, Any] = {"names": unknowns.names.given} if unknowns.names.given else {}
    if unknowns.unpaired is not None:
        keys |= _of_model(unknowns)
    if (bounds := unknowns.bounds) is not None:
        for key, bound, default in (("lower", bounds.lower, 0), ("upper", bounds.upper, np.inf)):
            if (bound != default).any():
                keys[key] = bound[0] if (bound == bound[0]).all() else bound
    return keys


def _of_model(unknowns: Unknowns) -> dict[str, Any]:
    """Return what a Pyomo model says beyond its rows."""
    assert unknowns.unpaired is not None
    keys: dict[str, Any] = {"unpaired": tuple(unknowns.names[k] for k in unknowns.unpaired)}
    if unknowns.auxiliary:
        keys["auxiliary"] = unknowns.auxiliary
    if unknowns.limits is not None:
        keys["check_lower"], keys["check_upper"] = unknowns.limits
    if unknowns.start is not None:
        keys["start"] = unknowns.start
    return keys


def _keys(rows: Equation | LCP, *, term: bool = False) -> dict[str, Any]:
    keys = {key: getattr(rows, key) for key in ("Mq" if isinstance(rows, LCP) else "AbB")}
    for key, value in list(keys.items()):
        if term and (is_empty(value) if key.isupper() else not value.any()):
            del keys[key]
        elif sparse.issparse(value) and identity_multiple(value) == 1:
            keys[key] = "identity"
    if not term and isinstance(keys.get("B"), str):
        del keys["B"]
    return keys


def _omega(data: Affine) -> Iterator[tuple[str, dict[str, Any]]]:
    terms, names = iter(data.terms), iter(data.law.given_names)
    joints: list[tuple[str, dict[str, Any]]] = []
    for factor in data.law.factors:
        laws = described(factor)
        if len(laws) < factor.size:
            name = f"law{len(joints) + 1}"
            joints.append((f"[joint.{name}]", laws[0]))
            laws = [{"joint": name}] * factor.size
        for law in laws:
            if {"b", "M"} & set(law):
                law = {"distribution": law.pop("distribution"), "parameters": law}
            title = {"name": given} if (given := next(names)) else {}
            yield "[[omega]]", title | law | _keys(next(terms), term=True)
    yield from joints


def _toml(value: Any, beside: str) -> str:
    if isinstance(value, str):
        text = f"{beside}:{value}" if isinstance(value, _Reference) else value
        escaped = json.dumps(text, ensure_ascii=False)
        return escaped.translate({c: f"\\u{c:04x}" for c in (0x7F, 0x85, 0x2028, 0x2029)})
    if isinstance(value, tuple):
        return "[\n" + "".join(f"    {_toml(name, beside)},\n" for name in value) + "]"
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{k} = {_toml(v, beside)}" for k, v in value.items()) + " }"
    if np.ndim(value) == 2:
        return "[\n" + "".join(f"    {row},\n" for row in value.tolist()) + "]"
    return repr(np.asarray(value).tolist())
