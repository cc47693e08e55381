"""Legal and distinct GAMS names, and the comments that give their originals."""

import re
import unicodedata
from collections import Counter
from typing import Any

from pysave.formulations._named import name_of

_COMPOUND = re.compile(r"(bool|rel|put|execute|objective)_", re.IGNORECASE)  # as in put_page
_PLAIN = re.compile(r"([A-Za-z][A-Za-z0-9]*(?:_[A-Za-z0-9]+)*)\[([0-9]+)\]")  # as x[3] is
_LONGEST_STEM = 48  # characters, which leaves room for an ending and a number within GAMS's 63
_WIDEST_COMMENT = 10_000  # characters, far below the 80,000 of a line that GAMS reads


class Names:
    def __init__(self) -> None:
        # The keys are in lower case, since GAMS ignores case.
        self._taken: dict[str, tuple[str, Any]] = {}  # each name, and its original or its member
        self._repeats: Counter[str] = Counter()
        self._obscure: set[str] = set()  # which do not tell their original, as x_3 and x_3_is do
        self._stems: dict[int, str] = {}  # by the id of a component, if its members are plain

    def of(self, member: Any, ending: str = "") -> str:
        """Name a member of a component. Pyomo is slow to name x[k], so x is asked only once."""
        parent, index = member.parent_component(), member._index
        if (stem := self._stems.get(id(parent))) is None:
            stem = self._stems[id(parent)] = _plain_stem(member)
        if stem and type(index) is int and index >= 0:
            name = f"{stem}_{index}{ending}"
            if len(name) <= _LONGEST_STEM and (key := name.lower()) not in self._taken:
                self._taken[key] = name, member
                return name
        return self.new(name_of(member), ending)

    def new(self, original: str, ending: str = "") -> str:
        """Return a legal, unused name. No word of GAMS ends in _, or in _ and an index."""
        letters = unicodedata.normalize("NFKD", original).encode("ascii", "ignore").decode()
        stem = "_".join(re.findall(r"[A-Za-z0-9]+", letters))[:_LONGEST_STEM]
        stem = (stem if stem[:1].isalpha() else f"n{stem}") + ending
        indexed = original.endswith("]") and "_" in stem and not _COMPOUND.match(stem)
        name = first = stem if indexed or re.search(r"_\d+$", stem) else f"{stem}_"
        while name.lower() in self._taken:
            self._obscure.add(key := first.lower())
            self._repeats[key] += 1
            name = f"{first.rstrip('_')}_{self._repeats[key] + 1}"
        self._taken[name.lower()] = name, original
        plain = _PLAIN.fullmatch(original)
        if not plain or name != "_".join(plain.groups()):
            self._obscure.add(name.lower())
        return name

    def comments(self) -> list[str]:
        lines = []
        for key, (name, source) in self._taken.items():
            if key in self._obscure:
                original = source if isinstance(source, str) else source.name
                shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in original)
                lines.append(f"* {name} stands for {shown[:_WIDEST_COMMENT]}")
        return [*lines, ""] if lines else []


def _plain_stem(member: Any) -> str:
    """Return the x of a member x[k] whose name needs no change but to x_k, or else nothing."""
    plain = _PLAIN.fullmatch(name := member.name)
    if not plain or name != name_of(member) or _COMPOUND.match(f"{plain[1]}_"):
        return ""
    return plain[1]
