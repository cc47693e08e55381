"""The files that a problem names, which no output may replace."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from pysave._errors import InputError
from pysave.io._files import check_apart, decode, read_bytes
from pysave.io._load import _parsed
from pysave.io.arrays._read import _resolve
from pysave.problem._problem import Problem

_LABELS = ("name", "names", "auxiliary", "unpaired", "column")  # keys whose text is never a file


def check_unnamed(problem: Problem | None, *targets: Path | None) -> None:
    """Refuse a file that was read, or that the problem file names although a flag overrode it."""
    existing = [target for target in targets if target and target.is_file()]
    if not existing or problem is None or not (files := problem._origin.files):
        return
    named = list(files)
    with suppress(InputError):  # the first file need not be a problem file
        for text in _texts(_parsed(decode(read_bytes(files[0])), files[0])):
            with suppress(InputError, OSError, ValueError):
                if (path := _resolve(text, files[0].parent)[0]).is_file():
                    named.append(path)
    for target in existing:
        check_apart(target, tuple(named))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    if isinstance(value, dict):
        value = [item for key, item in value.items() if key not in _LABELS]
    for item in value if isinstance(value, list) else ():
        yield from _texts(item)
