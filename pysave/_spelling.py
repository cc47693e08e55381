"""Any text, spelt for a stream or a typesetter that knows only some characters."""

import locale
import re
import sys
import unicodedata
from contextlib import suppress


def _pairs(text: str, form: str = "{}") -> dict[str, str]:
    """Read words of which each is a character and then its spelling."""
    return {word[0]: form.format(word[1:]) for word in text.split()}


_LETTERS = "ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi"
_PLAIN = {
    **_pairs(_LETTERS),
    **_pairs("""−- –- —- ‘' ’' “" ”" €EUR °deg ᵀ^T ⁻^- ²^2 ³^3"""),
    **_pairs("‖|| ≠!= ≤<= ≥>= ±+/- ·* ×x √sqrt ∞inf →-> †+"),
}
_LATEX = {
    **{c: "\\" + c for c in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    **_pairs("−$-$ –-- —--- ‘` ’' “`` ”''"),
    **_pairs(f"{_LETTERS} €texteuro £pounds ¥textyen °textdegree §S", r"\{}{{}}"),
    **_pairs("‖| ≠neq ≤leq ≥geq ±pm ·cdot ×times √surd ∞infty →to µmu †dagger", r"$\{}$"),
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_AS_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # TeX has no name for these


class Message(str):
    """Text that `print` and f-strings spell for the console. Its own characters are kept."""

    __slots__ = ()

    def __str__(self) -> str:
        return printable(verbatim(self))

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)


def verbatim(value: object) -> str:
    """Return `str(value)`, without the spelling of a `Message`."""
    return str.__str__(value) if isinstance(value, Message) else str(value)


def printable(text: str) -> str:
    """Spell text for standard output, and for a file, whose default on Windows is another."""
    text = encodable(text, getattr(sys.stdout, "encoding", None))
    return encodable(text, locale.getpreferredencoding(False))


def encodable(text: str, encoding: str | None) -> str:
    """Return the text with what the encoding lacks spelt out, as omega for ω."""
    if encoding is None or text.isascii():
        return text

    def fitted(match: re.Match[str]) -> str:
        with suppress(UnicodeError, LookupError):
            match[0].encode(encoding)
            return match[0]
        return spelt(match[0])

    return re.sub(r"[^\0-\x7f]", fitted, text)


def spelt(character: str) -> str:
    """Return one character in ASCII: by its name, without its accent, or else by its number."""
    parts = (c for c in unicodedata.normalize("NFKD", character) if not unicodedata.combining(c))
    text = _PLAIN.get(character) or "".join(_PLAIN.get(c) or _greek(c) or c for c in parts)
    return text if text.isascii() else character.encode("ascii", "backslashreplace").decode()


def as_latex(text: str) -> str:
    """Return text that compiles with no package. pdfTeX shows other scripts by their numbers."""
    return "".join(map(_typeset, unicodedata.normalize("NFC", text)))


def _typeset(c: str) -> str:
    if c in _LATEX or " " <= c <= "~":
        return _LATEX.get(c, c)
    if c in _AS_LATIN or _greek(c):
        return _AS_LATIN.get(c) or f"$\\{_greek(c)}$"
    base, *marks = list(unicodedata.normalize("NFD", c))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    kind, plain = unicodedata.decomposition(c).partition(" ")[0], unicodedata.normalize("NFKC", c)
    if kind in ("<super>", "<sub>"):
        return f"\\text{kind[1:-1]}script{{{as_latex(plain)}}}"
    number = f"(U+{ord(c):04X})"
    if not c.isprintable():
        return number
    return rf"\ifdefined\Umathchar {c}\else {number}\fi{{}}"  # which XeTeX and LuaTeX define


def _greek(character: str) -> str:
    if not ("α" <= character <= "ω" or "Α" <= character <= "Ω"):
        return ""
    name = unicodedata.name(character, " ").split(" ")[-1].replace("LAMDA", "LAMBDA")
    return name.title() if character.isupper() else name.lower()
