"""The one line on what was read, and on what was left out."""

from pathlib import Path

from scipy import sparse

from pysave._display import counted, few
from pysave.io._values import Values
from pysave.io.arrays._notes import listing
from pysave.io.arrays._spec import ParsedArray
from pysave.problem._problem import Problem, data_of

_MOST_TOLD = 6  # arrays, and likewise omissions


def account(values: Values, path: Path | None, problem: Problem) -> str:
    unknowns = data_of(problem).unknowns.names.count
    read = [_described(*entry) for entry in values.log]
    whole = f"{path.name} with " if path else ""
    parts = [f"Read {whole}{few(read, _MOST_TOLD) or counted(unknowns, 'unknown')}."]
    if omitted := omissions(values):
        parts.append(f"Left out: {few(omitted, _MOST_TOLD)}.")
    return " ".join(" ".join([*parts, *dict.fromkeys(values.doubts)]).split())


def omissions(values: Values) -> list[str]:
    told = [f"{' and '.join(f.left_out)} of {place}" for _, place, f in values.log if f.left_out]
    for path, source in values.files.items():
        book = source.book
        if book and (unused := [name for name in book.filled() if name not in book.used]):
            told.append(f"{listing('sheet', list(map(repr, unused)))} of {path.name}")
    return list(dict.fromkeys(told))


def _described(role: str, place: str, found: ParsedArray) -> str:
    facts = [" x ".join(map(str, found.values.shape or (1,)))]
    facts += ["sparse"] * sparse.issparse(found.values) + ["decimal commas"] * found.comma
    if labels := (found.columns or found.rows if role in "ABM" else found.rows):
        facts.append("labels " + ", ".join(labels if len(labels) < 4 else [*labels[:2], "..."]))
    source = "" if place.lower().endswith(f":{role.lower()}") else f" from {place}"
    return f"{role}{source} ({'; '.join(facts)})"
