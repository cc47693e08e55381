"""Paths, and writes that happen whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pysave._errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or not Path(path).name:
        raise InputError(f"The path is {path!r}. Give the name of a file.")
    return Path(path)


def suffix_of(path: Path, known: Iterable[str]) -> str:
    """Return the extension in lower case, if it is one of those `known`."""
    if (suffix := path.suffix.lower()) not in known:
        raise InputError(f"{path} names no known format. End it in one of: {', '.join(known)}.")
    return suffix


def check_target(path: Path) -> None:
    """Refuse a path that cannot be written, so that the work for it need not be done first."""
    if not os.path.isdir(path.parent):
        raise InputError(f"{path} cannot be written: there is no folder {path.parent}. Create it.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is not an ordinary file. Choose another name.")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InputError(f"{path} cannot be written: permission denied. Choose another place.")


@contextmanager
def replacing(*paths: Path) -> Iterator[list[Path]]:
    """Yield a scratch file for each path, and move them into place, in order, if all goes well."""
    for path in paths:
        check_target(path)
    targets = [Path(os.path.realpath(path)) for path in paths]  # a link keeps its place
    scratch = [t.with_name(f".{secrets.token_hex(6)}{t.suffix}") for t in targets]
    try:
        yield scratch
        for written, target in zip(scratch, targets, strict=True):
            with open(written, "rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, written)
        for written, target in zip(scratch, targets, strict=True):
            os.replace(written, target)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{paths[-1]} cannot be written: {cause}. Choose another place.") from None
    finally:
        for written in scratch:
            written.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as (scratch,):
        scratch.write_text(text, encoding="utf-8", newline="\n")
