"""Paths, text in any encoding, and writes that happen whole or not at all."""

import codecs
import os
import re
import secrets
import shutil
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from pysave._errors import InputError
from pysave._limits import enforce

PathLike = str | os.PathLike[str]

_CODE_PAGES = [f"cp{k}" for k in (1252, 1250, 1251, 1253, 1254, 850, 437, 932, 949, 936)]
_CODE_PAGES += ["mac_roman"]
_EAST_ASIAN = {"CJK", "HIRAGANA", "KATAKANA", "KATAKANA-HIRAGANA"}
_SIGNS = "€£¥°²³µ§±×·–—‘’“”«»…\xa0"  # which are common beside words and numbers


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or not Path(path).name:
        raise InputError(f"The path is {path!r}. Give the name of a file.")
    return Path(path)


def suffix_of(path: Path, known: Iterable[str]) -> str:
    """Return the extension in lower case, if it is one of those `known`."""
    if (suffix := path.suffix.lower()) not in known:
        raise InputError(f"{path} names no known format. End it in one of: {', '.join(known)}.")
    return suffix


@contextmanager
def located(place: object) -> Iterator[None]:
    """Start the message of an InputError with the file or key in which the fault lies."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def read_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Name one.")
        enforce("BYTES", path.stat().st_size, f"The bytes of {path} number", "Use a smaller file")
        return path.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {cause}. Check the path.") from None


def decode(data: bytes, names: Sequence[str] = ()) -> str:
    """Return the text with plain line ends.

    Of the legacy code pages, it is the one that shows the `names` sought, or else likely words.
    """
    head = data[:200]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 4 * head.count(0) > len(head):
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8", *_CODE_PAGES]
    texts = []
    for encoding in encodings:
        with suppress(UnicodeError):
            texts.append(data.decode(encoding))
            if encoding == "utf-8":
                break
    text = max(texts, key=partial(_merit, names)) if len(texts) > 1 else next(iter(texts), None)
    if text is None or "\0" in text:
        raise InputError("It is neither text nor of a known format. Save it as CSV or .xlsx.")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    for end in "\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029":
        text = text.replace(end, "\n") if end[0] in text else text
    return text


def _merit(names: Sequence[str], text: str) -> tuple[int, int]:
    start = text[:20_000]
    folded, sought = start.casefold(), [name for name in names if not name.isascii()]
    words = [word for word in re.findall(r"[^\0-@\[-`{-\x7f]+", start) if not word.isascii()]
    return sum(name.casefold() in folded for name in sought[:100]), -sum(map(_is_odd, words[:100]))


def _is_odd(word: str) -> bool:
    """Return whether this looks like the work of a wrong code page, as ™l or Ñïðîñ do."""
    if not (letters := word.strip(_SIGNS).replace("’", "").replace("\xa0", "")):
        return False
    scripts = {unicodedata.name(letter, "?").split()[0] for letter in letters}
    if scripts & _EAST_ASIAN:  # these mix with each other, and with capitals
        return bool(scripts - _EAST_ASIAN - {"LATIN"} or re.search("[a-z]", letters))
    cased = letters[1:] in (letters[1:].lower(), letters[1:].upper()) or letters[1:].isascii()
    accented = scripts == {"LATIN"} and re.search(r"[^\0-\x7f]{3}", letters)
    whole = letters.isalpha() and len(scripts) == 1 and "HALFWIDTH" not in scripts
    return not (whole and cased) or bool(accented)


def check_target(path: Path | None, suffixes: Iterable[str] = ()) -> None:
    """Refuse a path that cannot be written, so that the work for it need not be done first."""
    if path is None:
        return
    if suffixes:
        suffix_of(path, suffixes)
    if not os.path.isdir(path.parent):
        raise InputError(f"{path} cannot be written: there is no folder {path.parent}. Create it.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is not an ordinary file. Choose another name.")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InputError(f"{path} cannot be written: permission denied. Choose another place.")


def check_apart(target: Path | None, sources: tuple[Path, ...]) -> None:
    for source in sources if target and os.path.exists(target) else ():
        if target and source.exists() and source.samefile(target):
            raise InputError(
                f"{target} would be overwritten, but the problem is read from it or names it. "
                "Choose another name."
            )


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
