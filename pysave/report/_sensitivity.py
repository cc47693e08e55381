"""What moves one unknown most."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pysave._errors import unknown
from pysave.analysis._sensitivity import Sensitivity
from pysave.problem._names import name_of
from pysave.report._drawing import axes, plain, require, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 15  # parameters whose names can be read beside one axis


def sensitivity(s: Sensitivity, name: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the largest derivatives of an unknown or Expression, with two bars at a kink.

    Parameters
    ----------
    s : Sensitivity
        What `pysave.sensitivity` returns.
    name : str or Pyomo component
        One of ``s.names``.
    ax : Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> s = pysave.sensitivity(pysave.library.example("4.3"))
    >>> pysave.plot.sensitivity(s, "x[0]").figure.savefig("sensitivity.png")
    """
    if (name := name_of(name)) not in require(s, Sensitivity, "sensitivity").names:
        raise unknown("name", name, s.names)
    both, left, right = (M[s.names.index(name)] for M in (s.matrix, s.left, s.right))
    sizes = np.nan_to_num(np.fmax(np.abs(left), np.abs(right)), nan=np.finfo(float).tiny)
    shown = np.argsort(-sizes, kind="stable")[:_MOST_BARS]
    ax, smooth = axes(ax), np.isfinite(both[shown])
    for values, where, shift, height, colour, label in (
        (both, smooth, 0, 0.7, "C0", None),
        (left, ~smooth, -0.18, 0.34, "C1", "as it falls"),
        (right, ~smooth, 0.18, 0.34, "C2", "as it rises"),
    ):
        if (widths := values[shown][where]).size:
            places = np.flatnonzero(where) + shift
            bars = ax.barh(places, np.nan_to_num(widths), height, color=colour, label=label)
            texts = ["none" if np.isnan(width) else f"{width:.3g}" for width in widths]
            ax.bar_label(bars, texts, padding=3, fontsize="small")
    ax.axvline(0, color="0.2", linewidth=0.8)
    ax.set_yticks(range(shown.size), [plain(shortened(s.parameters[k])) for k in shown])
    ax.use_sticky_edges = False
    ax.margins(x=0.15)
    ax.set(xlabel=f"derivative of {plain(name)}", ylim=(shown.size - 0.4, -0.6))
    if shown.size < sizes.size:
        ax.set_title(f"The largest {shown.size} of {sizes.size:,}", fontsize="medium")
    if not smooth.all():
        ax.legend(frameon=False, fontsize="small")
    return ax
