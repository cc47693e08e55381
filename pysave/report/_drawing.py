"""What every plot needs: its axes, a check of its argument, and safe labels."""

from typing import TYPE_CHECKING, Any

from pysave._errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_LABEL = 22  # characters, beyond which a slanted name crowds out the plot


def axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def require(value: Any, kind: type, source: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(
            f"The plot got a {type(value).__name__}. Give what pysave.{source} returns."
        )
    return value


def shortened(label: str) -> str:
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[1 - half :]}"


def plain(label: str) -> str:
    """Keep Matplotlib from reading a user's label as mathematics, or hiding it."""
    return (" " + label if label.startswith("_") else label).replace("$", r"\$")
