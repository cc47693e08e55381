"""The names of the user's unknowns, and values by name."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pysave._display import excerpt
from pysave._errors import InputError, unknown
from pysave.linalg._matrices import Array

# A component and its last index, as Pyomo writes them. An index in quotes may hold brackets.
MEMBER = re.compile(r"(.+?)\[(?:'(?:\\.|[^'\\])*+'|[^\[\]])*+\]")


@dataclass(frozen=True, eq=False)
class Names:
    """Names that the user gave, or else x[0], x[1], …, which are made only when asked for."""

    count: int
    letter: str = "x"
    given: tuple[str, ...] | None = None

    @classmethod
    def of(cls, names: Any, count: int, letter: str = "x") -> "Names":
        if names is None:
            return cls(count, letter)
        if isinstance(names, str | bytes | Set | Mapping) or not isinstance(names, Iterable):
            raise InputError(f"names is {names!r}. Give a list with one name for each unknown.")
        names = tuple(names)
        if len(names) != count:
            raise InputError(
                f"names has {len(names)} entries, but the problem has {count} unknowns. "
                "Give one for each."
            )
        for k, name in enumerate(names):
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"names[{k}] is {name!r}. Give a string that is not empty.")
        if len(set(names)) < count:
            name = Counter(names).most_common(1)[0][0]
            first, second, *_ = (k for k, other in enumerate(names) if other == name)
            raise InputError(f"names[{first}] and names[{second}] are both {name!r}. Rename one.")
        return cls(count, letter, tuple(map(str, names)))

    def __getitem__(self, k: int) -> str:
        return f"{self.letter}[{k}]" if self.given is None else self.given[k]

    @cached_property
    def all(self) -> tuple[str, ...]:
        return self.given or tuple(self[k] for k in range(self.count))

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.all)}

    @cached_property
    def members(self) -> dict[str, list[int]]:
        """The positions of each indexed component's members, such as price[a] and price[b]."""
        members: dict[str, list[int]] = {}
        for k, name in enumerate(self.all):
            if found := MEMBER.fullmatch(name):
                members.setdefault(found[1], []).append(k)
        return members

    def find(self, name: Any) -> int | Array | None:
        """Return the position of a name, or those of an indexed component's members."""
        if (name := name_of(name)) in self.positions:
            return self.positions[name]
        return np.array(self.members[name]) if name in self.members else None


class ByName(Mapping[str, Any]):
    """The entries of a vector, or the columns of a table, under their names.

    The name of an indexed component is no key, but gives its members along the last axis.
    """

    def __init__(self, names: Names, array: Array) -> None:
        self._names, self._array = names, array

    def __getitem__(self, name: Any) -> Any:
        if (where := self._names.find(name)) is None:
            raise unknown_name(name, self._names)
        found = self._array[..., where]
        return found if found.ndim else float(found)

    def __contains__(self, name: object) -> bool:
        return name_of(name) in self._names.positions

    def __iter__(self) -> Iterator[str]:
        return iter(self._names.all)

    def __len__(self) -> int:
        return self._names.count

    def __repr__(self) -> str:
        names = (None if k is None else self._names[k] for k in excerpt(len(self)))
        return "{" + ", ".join("..." if k is None else f"{k!r}: {self[k]!r}" for k in names) + "}"


def unknown_name(name: Any, *known: Names) -> KeyError:
    return KeyError(str(unknown("name", name_of(name), (n for names in known for n in names.all))))


def name_of(name: Any) -> Any:
    """Let a Pyomo component stand for its name."""
    return name.name if hasattr(name, "parent_component") else name
