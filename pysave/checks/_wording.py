"""The words in which a verdict or a diagnosis speaks of the user's problem."""

from dataclasses import dataclass

from pysave._display import brief, excerpt
from pysave.linalg._matrices import Array
from pysave.problem._data import Stated
from pysave.problem._unknowns import Unknowns


@dataclass(frozen=True)
class Words:
    unknowns: Unknowns
    is_random: bool
    x: str = "x"
    equation: str = "equation"
    root: str = "root"
    b: str = "b"

    @classmethod
    def of(cls, data: Stated) -> "Words":
        form = "problem" if data.unknowns.is_nonlinear else "LCP"
        terms = () if data.unknowns.bounds is None else ("z", form, "solution", "q")
        return cls(data.unknowns, bool(data.law.size), *terms)

    @property
    def none(self) -> str:
        """The sentence for a problem that is proved to have no root, without its full stop."""
        one = "no one x serves" if self.x == "x" else "no one z and w serve"
        every = f" that holds for every ω: {one} them all" if self.is_random else ""
        return f"This {self.equation} has no {self.root}{every}"

    def point(self, own: Array, digits: int = 8) -> str:
        """Return the user's own unknowns on one line."""
        names = self.unknowns.names
        if names.given is None:
            return f"{self.x} = {brief(own, digits)}"
        shown = excerpt(names.count, 3)
        return ", ".join(
            "..." if k is None else f"{names[k]} = {own[k] + 0.0:.{digits}g}" for k in shown
        )
