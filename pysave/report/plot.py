"""Plots with Matplotlib, each of which draws on `ax`, or on new axes, and returns the axes.

Show one with ``matplotlib.pyplot.show()``, or write it with ``ax.figure.savefig(path)``.
"""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pysave._errors import InputError, one_of
from pysave.analysis._benchmark import Benchmark
from pysave.analysis._compare import Comparison
from pysave.analysis._evaluate import Evaluation
from pysave.analysis._summary import Statistics
from pysave.analysis._sweep import QUANTILES, Sweep
from pysave.formulations._build import FORMULATIONS
from pysave.linalg._matrices import Array, dense, triangle
from pysave.problem._arrays import real_array
from pysave.problem._equation import stack
from pysave.problem._instance import Instance
from pysave.problem._names import name_of
from pysave.problem._problem import Problem, data_of
from pysave.report._drawing import axes, plain, require, shortened
from pysave.report._sensitivity import sensitivity
from pysave.solvers._result import Result
from pysave.solvers._solve import solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "bands",
    "comparison",
    "convergence",
    "distributions",
    "landscape",
    "profile",
    "residuals",
    "sensitivity",
]

_MOST_LABELS = 24  # names that fit under one axis
_MOST_PANELS = 12  # distributions that can be read in one figure
_BINS = 40  # of a histogram
_ATOM = 0.1  # a value with this probability would distort a histogram, and is drawn apart
_STEM = 1.4  # of the highest bar: where the stem of such a value is cut off
_ALIKE = 1e-9  # of the largest value: nearer ones are the same but for rounding
_LINES = ("-", "--", "-.", ":")  # which tell curves apart in print, and where they overlap
_ZERO = 1e-32  # of the largest objective: an exact 0 has no logarithm, and is drawn as rounding


def convergence(results: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Plot each solver's own objective against its iterations, and ring the result's `objective`.

    A curve that is smoothed, or is of a formulation's own loss, is dashed and labelled so.

    Parameters
    ----------
    results : Result, list of Result, dict from a label to a Result, or Comparison
        One without a history, as from another Pyomo solver, is left out.
    ax : Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> result = pysave.solve(pysave.Problem([[3]], [2]), solver="picard")
    >>> pysave.plot.convergence(result).figure.savefig("convergence.png")
    """
    labelled, ax = [each for each in _labelled(results) if each[1].history.size], axes(ax)
    ends = []
    for label, result in labelled:
        steps, values = _iterates(result)
        floor = _ZERO * (values.max() or 1)
        kind = _curve_kind(result)
        (line,) = ax.plot(
            steps,
            np.maximum(values, floor),
            "--" if kind else "-",
            marker="." * (values.size < 40),
            label=plain(label) + (f" ({kind})" if kind else ""),
        )
        ends.append((steps[-1], max(result.objective, floor), line.get_color()))
        if not result.objective:
            ax.annotate("0", ends[-1][:2], (-13, -3), textcoords="offset points", size="small")
    ax.set(xlabel="iteration", ylabel="objective", yscale="log")
    if not ends:
        return ax
    last, exact, colours = zip(*ends, strict=True)
    ax.scatter(last, exact, 60, facecolors="none", edgecolors=colours, label="exact, at the answer")
    if max(last) + 1 > 20 * (min(last) + 1):
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set_xlim(left=0)
    else:
        ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    ax.legend(frameon=False, fontsize="small")
    return ax


def _iterates(result: Result) -> tuple[Array, Array]:
    """Return the number of each iteration, up to `result.iterations`, and its objective."""
    values, mu = result.history.objective, result.history.mu
    count = values.size - 1 if result.iterations is None else result.iterations
    # Ipopt records its start again for each new μ, which is no iteration.
    restarts = 1 + np.flatnonzero(np.abs(np.diff(mu)) > 0)
    values = np.delete(values, restarts[: max(values.size - 1 - count, 0)])
    return np.linspace(0, count, values.size), values


def _curve_kind(result: Result) -> str:
    known = FORMULATIONS.get(result.formulation)
    if known is not None and not known.is_erm:
        return f"loss of {result.formulation}"
    return "smoothed" if (result.history.mu > 0).any() else ""


def residuals(
    evaluation: Evaluation | Mapping[str, Evaluation] | Iterable[Evaluation],
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the distribution of the residual's norm, from what `evaluate` returns.

    Parameters
    ----------
    evaluation : Evaluation, or a list or dict of them
        One is drawn as a histogram. Several, in a list or by name in a dict, are drawn as the
        probability that the norm exceeds each value, and a dot marks the worst case of each.
    ax : Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> evaluation = pysave.evaluate(pysave.library.example("4.1"), [1, 2])
    >>> pysave.plot.residuals(evaluation).figure.savefig("residuals.png")
    """
    if isinstance(evaluation, Iterable):
        named = evaluation if isinstance(evaluation, Mapping) else dict(enumerate(evaluation, 1))
        if not named:
            raise InputError("There is nothing to plot. Give at least one evaluation.")
        each = [require(one, Evaluation, "evaluate") for one in named.values()]
        ax = axes(ax)
        for k, (name, one) in enumerate(zip(named, each, strict=True)):
            label = f"{plain(str(name))}: mean square {one.objective:.3g}, worst {one.worst:.3g}"
            look: dict[str, Any] = {"linestyle": _LINES[k % len(_LINES)], "label": label}
            line = ax.ecdf(one.norms, one.weights, complementary=True, **look)
            ax.plot(one.norms.max(), 0, "o", color=line.get_color(), clip_on=False)
        return _residual_axes(ax, each[0], "probability of a larger norm")
    require(evaluation, Evaluation, "evaluate")
    norms, ax = evaluation.norms, axes(ax)
    span = 0, 1.05 * norms.max() or 1.0
    ax.hist(norms, bins=_BINS, range=span, weights=evaluation.weights, alpha=0.7)
    for level, style in ((0.5, "-"), (0.95, "--")):
        value = evaluation.quantiles[level]
        ax.axvline(value, color="0.2", linestyle=style, label=f"{level:.0%} below {value:.3g}")
    return _residual_axes(ax, evaluation, "probability")


def _residual_axes(ax: "Axes", evaluation: Evaluation, ylabel: str) -> "Axes":
    rows = "A(ω)x − B(ω)|x| − b(ω)" if evaluation._names.letter == "x" else "M(ω)z + q(ω) − w"
    rows = "natural residual" if evaluation._natural else rows
    ax.set(xlabel=f"‖{rows}‖", ylabel=ylabel)
    ax.legend(fontsize="small", framealpha=1)
    return ax


def bands(sweep: Sweep, *, names: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Plot the median of each unknown over the solved scenarios, in its central 50% and 90%.

    Parameters
    ----------
    sweep : Sweep
        What `solve_scenarios` returns.
    names : str or list, optional
        The unknowns or named Expressions to draw. An indexed one stands for all its members.
    ax : Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> sweep = pysave.solve_scenarios(pysave.library.family("capacity", 20))
    >>> pysave.plot.bands(sweep).figure.savefig("bands.png")
    """
    chosen = _chosen(sweep, names)
    levels, ax = np.column_stack([each.quantile(QUANTILES) for each in chosen]), axes(ax)
    index = np.arange(n := levels.shape[1])
    for k, alpha, label in ((0, 0.25, "5% to 95%"), (1, 0.55, "25% to 75%")):
        low, high = levels[k], levels[4 - k]
        style: dict[str, Any] = {"color": "C0", "alpha": alpha, "label": label, "linewidth": 0}
        if n <= 30:
            ax.bar(index, high - low, 0.6, low, **style)
        else:
            ax.fill_between(index, low, high, rasterized=n > 2000, **style)
    if n <= 30:
        ax.hlines(levels[2], index - 0.3, index + 0.3, color="0.1", label="median")
    else:
        ax.plot(levels[2], color="0.1", linewidth=1, label="median", rasterized=n > 2000)
    ax.use_sticky_edges = False
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    own = sweep._unknowns.names
    ax.set(xlabel="i", ylabel=f"${own.letter}_i$")
    if own.given or names is not None:
        ticks, drawn = index[:: -(-n // _MOST_LABELS)], [n for each in chosen for n in each.names]
        labels = [plain(shortened(drawn[k])) for k in ticks]
        ax.set_xticks(ticks, labels, rotation=45, ha="right", rotation_mode="anchor", size="small")
        ax.set(xlabel="", ylabel=own.letter if names is None else "value")
    ax.legend(frameon=False, fontsize="small", ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def distributions(sweep: Sweep, *, names: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Plot the distribution of a few unknowns over the solved scenarios, each on its own scale.

    Each is a histogram, weighted by probability. A value that has much probability by itself, as
    a bound has, is a stem instead, labelled with that probability.

    Parameters
    ----------
    sweep, names, ax
        As in `bands`, with at most 12 names.

    Returns
    -------
    Axes
        Several names are drawn in panels, which are its ``child_axes``.

    Examples
    --------
    >>> problem = pysave.Problem.from_scenarios(A=[[[3]], [[3]]], b=[[2], [6]])
    >>> pysave.plot.distributions(pysave.solve_scenarios(problem)).figure.savefig("stems.png")
    """
    chosen = _chosen(sweep, names)
    drawn = [name for each in chosen for name in each.names]
    if len(drawn) > _MOST_PANELS:
        raise InputError(
            f"There are {len(drawn):,} distributions to draw, and room for {_MOST_PANELS}. "
            "Choose some with names=, or use plot.bands."
        )
    if not chosen[0]._weights.size:
        raise InputError("The sweep has no solved scenario to draw. Print it to see why.")
    for panel, name in zip(_panels(ax := axes(ax), len(drawn)), drawn, strict=True):
        _distribution(panel, sweep.summary[name])
        panel.set_xlabel(plain(shortened(name)), labelpad=1)
    return ax


def _chosen(sweep: Sweep, names: Any) -> list[Statistics]:
    require(sweep, Sweep, "solve_scenarios")
    if names is None:
        return [sweep._own_quantities.at(np.arange(sweep._unknowns.count))]
    one = isinstance(name_of(names), str) or not isinstance(names, Iterable)
    if not (listed := [names] if one else list(names)):
        raise InputError("names is empty. Name an unknown or an Expression, or leave it out.")
    try:
        return [sweep.summary[name] for name in listed]
    except KeyError as error:
        raise InputError(error.args[0]) from None


def _panels(ax: "Axes", count: int) -> list["Axes"]:
    """Return a grid of axes within `ax`, with room between them for their labels."""
    from matplotlib.gridspec import GridSpec

    if count == 1:
        ax.set_ylabel("probability")
        return [ax]
    across = 1 if count <= 3 else 2 if count <= 8 else 3
    down = -(-count // across)
    grid = GridSpec(down, across, None, 0, 0, 1, 1, wspace=0.3, hspace=0.2 + 0.15 * down)
    ax.set(xticks=[], yticks=[], frame_on=False)
    ax.set_ylabel("probability", labelpad=32)
    panels = [ax.inset_axes(grid[k].get_position(ax.figure).bounds) for k in range(count)]  # type: ignore[arg-type]
    for panel in panels:
        panel.tick_params(labelsize="small")
    return panels


def _distribution(ax: "Axes", statistics: Statistics) -> None:
    values, weights = statistics._values(), statistics._weights / statistics._weights.sum()
    values, weights = values[np.isfinite(values)], weights[np.isfinite(values)]
    grain = _ALIKE * np.abs(values).max(initial=0) or 1.0
    steps, which = np.unique(np.round(values / grain), return_inverse=True)
    points, shares = grain * steps, np.bincount(which, weights)
    stems = (shares >= _ATOM) | (points.size <= _BINS)
    heights = shares[stems]
    if not stems.all():
        span = points[0], points[-1]
        bars, _ = np.histogram(points[~stems], _BINS, span, weights=shares[~stems])
        ax.stairs(bars, np.linspace(*span, _BINS + 1), fill=True, color="C0", alpha=0.7)
        heights = np.minimum(heights, _STEM * bars.max())
        for point, height, share in zip(points[stems], heights, shares[stems], strict=True):
            ax.annotate(
                f"{share:.0%}", (point, height), (4, -4), textcoords="offset points", size="small"
            )
    ax.vlines(points[stems], 0, heights, color="C1")
    ax.plot(points[stems], heights, "o", color="C1", markersize=4, clip_on=False)
    ax.use_sticky_edges = False
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    ax.spines[["top", "right"]].set_visible(False)


def comparison(table: Comparison, *, ax: "Axes | None" = None) -> "Axes":
    """Plot each solver's time, with its status and objective.

    Parameters
    ----------
    table : Comparison
        What `compare` returns.
    ax : Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> table = pysave.compare(pysave.Problem([[3]], [2]), ["newton", "picard"])
    >>> pysave.plot.comparison(table).figure.savefig("times.png")
    """
    require(table, Comparison, "compare")
    results, ax = table.results, axes(ax)
    rows = np.arange(len(results))
    build, rest = ([getattr(r, k) for r in results.values()] for k in ("build_time", "solve_time"))
    ax.barh(rows, build, 0.55, color="0.7", label="build")
    ax.barh(rows, rest, 0.55, build, color="C0", label="solve")
    labels = [f"{plain(name)}\n{r.status}, {r.objective:.4g}" for name, r in results.items()]
    ax.set_yticks(rows, labels, fontsize="small")
    ax.yaxis.set_inverted(True)
    ax.set_xlabel("seconds")
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def profile(runs: Benchmark, *, measure: str = "time", ax: "Axes | None" = None) -> "Axes":
    """Plot Dolan and Moré's performance profile.

    A solver's curve is the share of the problems that it solves within τ times the least cost.

    Parameters
    ----------
    runs : Benchmark
        What `benchmark` returns.
    measure : str
        "time" or "iterations". A solver that gives no count of its iterations is left out of that.
    ax : Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> runs = pysave.benchmark([pysave.library.family("grid", 4)], ["newton", "picard"])
    >>> pysave.plot.profile(runs, measure="iterations").figure.savefig("profile.png")
    """
    one_of("measure", measure, ("time", "iterations"))
    if not require(runs, Benchmark, "benchmark").tables:
        raise InputError("The benchmark has no finished problem to draw. Run it again.")
    known = {name: c for name, c in runs._costs(measure).items() if not np.isnan(c).any()}
    costs = np.array(list(known.values()), dtype=float).reshape(-1, len(runs.tables))
    costs = np.maximum(costs, 1) if measure == "iterations" else costs
    least, ax = costs.min(axis=0, initial=np.inf), axes(ax)
    ratios = np.sort(costs / np.where(least < np.inf, least, 1))
    end = 1.5 * ratios[ratios < np.inf].max(initial=2)
    for k, (name, own) in enumerate(zip(known, ratios, strict=True)):
        tau = np.unique(np.r_[1, own[own < np.inf], end])
        share = np.searchsorted(own, tau, side="right") / own.size
        ax.step(tau, share, where="post", linestyle=_LINES[k % len(_LINES)], label=plain(name))
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, end), ylim=(-0.02, 1.02), ylabel="share of problems solved")
    ax.set_xlabel(f"{measure}, as a multiple τ of the best")
    if known:
        ax.legend(
            frameon=False, fontsize="small", ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1)
        )
    return ax


def landscape(
    problem: Problem, results: Any = None, *, limits: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Plot the expected squared residual of a problem with two unknowns, and mark the results.

    Parameters
    ----------
    problem : Problem
        It must be linear apart from its kinks.
    results : optional
        As in `convergence`. By default, the point of the native solver.
    limits : ((low, high), (low, high)), optional
        The ranges of the unknowns. By default they hold the origin and the results.
    ax : Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> pysave.plot.landscape(pysave.library.example("4.1")).figure.savefig("landscape.png")
    """
    from matplotlib.colors import LogNorm

    instance = Instance.of(data_of(problem))
    names, bounds = instance.data.unknowns.names, instance.data.unknowns.bounds
    if names.count != 2:
        raise InputError(f"n is {names.count}, but a landscape needs n = 2. Use another plot.")
    labelled = _labelled(solve(problem, solver="newton") if results is None else results)
    if limits is None:
        points = np.array([[0, 0], *(result._own for _, result in labelled)])
        margin = 0.8 * np.abs(points).max() or 1.0
        limits = np.c_[points.min(axis=0) - margin, points.max(axis=0) + margin]
    limits = real_array("limits", limits)
    if limits.shape != (2, 2) or not (limits[:, 0] < limits[:, 1]).all():
        raise InputError(f"limits is {limits.tolist()}. Give ((low, high), (low, high)).")
    folded, ax = instance.folded, axes(ax)
    X = points = np.array(np.meshgrid(*np.linspace(limits[:, 0], limits[:, 1], 201).T))
    if bounds is not None:  # each z gets the w that suits it best
        Z = np.pad(X.T.reshape(-1, 2), ((0, 0), (0, bounds.size - 2)))
        Z = instance.data.unknowns.defined(np.clip(Z, bounds.lower, bounds.upper))
        M, q = bounds.stated(folded.mean)
        points = bounds.point(Z, Z @ dense(M).T + q).reshape(*X.T.shape[:2], -1).T
    rows = stack([folded.mean, folded.spread])
    R = triangle(np.c_[dense(rows.A), -dense(rows.B), -rows.b])
    F = (np.tensordot(R, np.r_[*rows.parts(points), np.ones_like(X[:1])], 1) ** 2).sum(axis=0)
    top = 1.01 * (F.max() + folded.constant) or 1.0
    F = np.maximum(F + folded.constant, 1e-5 * top)
    if bounds is not None:
        F = np.ma.masked_where(
            ((bounds.lower[:2] > X.T) | (bounds.upper[:2] < X.T)).any(axis=2).T, F
        )
    filled = ax.contourf(
        *X, F, np.geomspace(0.99 * F.min(), top, 21), norm=LogNorm(), cmap="viridis"
    )
    ax.figure.colorbar(filled, ax=ax, label="expected squared residual", format="%.3g")
    for kink in (ax.axhline, ax.axvline):
        kink(0, color="white", linewidth=0.6)
    for k, (label, result) in enumerate(labelled):
        ax.plot(*result._own, "os^D"[k % 4], color="white", mec="black", label=plain(label))
    first, second = (plain(names[k]) if names.given else f"${names.letter}_{k}$" for k in (0, 1))
    ax.set(xlabel=first, ylabel=second, xlim=limits[0], ylim=limits[1])
    if labelled:
        ax.legend(fontsize="small")
    return ax


def _labelled(results: Any) -> list[tuple[str, Result]]:
    results = results.results if isinstance(results, Comparison) else results
    if isinstance(results, Mapping):
        return [(str(k), require(r, Result, "solve")) for k, r in results.items()]
    listed = results if isinstance(results, list | tuple) else [results]
    return [(require(r, Result, "solve").solver, r) for r in listed]
