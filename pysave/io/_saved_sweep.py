"""A sweep from the JSON of any release. It has the numbers, but not the problem behind them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pysave._errors import InputError
from pysave.analysis._kept import Kept
from pysave.analysis._statistics import Moments
from pysave.analysis._summary import Quantities, looked_up
from pysave.analysis._sweep import Sweep
from pysave.checks._outcome import Status
from pysave.checks._tolerances import DEFAULT_TOL
from pysave.linalg._matrices import Array
from pysave.problem._arrays import frozen
from pysave.problem._names import ByName, Names
from pysave.problem._unknowns import Unknowns
from pysave.solvers._result import Result, plain

_OF_X = ("mean", "std", "negative", "zero", "positive")
# What stands for the settings in a file that lacks them.
_RUN = {"sampler": "sobol", "seed": 0, "x0": None, "tol": DEFAULT_TOL, "time_limit": None}


@dataclass(frozen=True, eq=False)
class _Listed(Kept):
    """Solutions as a file lists them. The `numbers` are the user's unknowns."""

    X: Array
    W: Array | None

    def rows(self, which: Any) -> "_Listed":
        W = None if self.W is None else self.W[which]
        return replace(self, numbers=self.numbers[which], X=self.X[which], W=W)

    def z(self, columns: Any = slice(None)) -> Array:
        return self.numbers[:, columns]

    def w(self) -> Array | None:
        return self.W

    def x(self) -> Array:
        return self.X


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SavedSweep(Sweep):
    """A sweep that was read from a file. A scenario's objective is NaN, as it needs the problem."""

    _listed: ByName  # the Expressions in each scenario that is kept
    _levels: Mapping[str, Mapping[float, Array]]  # saved quantiles, if no scenario is in the file

    def __getitem__(self, scenario: str | int) -> Result:
        result, k, names = (
            super().__getitem__(scenario),
            self._position(scenario),
            self._listed._names,
        )
        if not self._whole:  # it failed
            x = np.full(self._of_x["mean"].size, np.nan)
            result = replace(result, x=x, solver_x=x)
        row = self._listed._array[k] if self._whole else np.full(names.count, np.nan)
        return replace(result, _expressions=ByName(names, row) if names.count else None)

    @property
    def _expression_names(self) -> Names:
        return self._listed._names

    @cached_property
    def _expression_values(self) -> Array:
        return self._listed._array

    def _x_quantiles(self, levels: Any) -> Array:
        if not self._levels:
            return super()._x_quantiles(levels)
        return looked_up(self._levels["x"], levels)

    @property
    def _own_quantities(self) -> Quantities:
        return super()._own_quantities._replace(saved=self._levels.get("own"))

    @property
    def _expressions(self) -> Quantities:
        return super()._expressions._replace(saved=self._levels.get("expressions"))

    def _in_sample(self, kept: Array) -> Array:
        if self._levels and kept.ndim > 1:
            raise InputError("The file holds only a summary. Solve the sweep with keep_x=True.")
        return super()._in_sample(kept)


def subsample_of(sweep: Sweep) -> dict[str, Any]:
    """Return what a file needs beside `to_dict` to give every quantile of a sweep without x."""
    if sweep._whole or not sweep._mask.any():
        return {}
    kept, W = sweep._kept, sweep._kept.w()
    rows = {"positions": np.flatnonzero(sweep._mask), "x": kept.x()}
    if W is not None:
        rows |= {"z": kept.own(), "w": sweep._unknowns.own_w(kept.z(), W)}
    expressions = ByName(sweep._expression_names, sweep._expression_values)
    return {"subsample": plain(rows | {"expressions": expressions})}


def sweep_of(stored: Mapping[str, Any]) -> Sweep:
    """Return the sweep. The first release stored no names, status or summary."""
    count, n = len(stored["solved"]), len(stored["mean"])
    solved = frozen(_array(stored["solved"], count) == 1)
    of_x = {key: _array(stored[key], n) for key in _OF_X}
    signs = {"P(x < 0)": stored["negative"], "P(x > 0)": stored["positive"]}
    summary = stored.get("summary") or {"mean": stored["mean"], "std": stored["std"], **signs}
    size, has_z = len(summary["mean"]), "mean w" in summary
    names = _given(stored.get("names"), size, "z" if has_z else "x")
    # Only whether there are bounds matters here, since the file lists x, z and w alike.
    unknowns = Unknowns.bounded(names, size, None, None) if has_z else Unknowns.of(names, n)
    columns, bands = _split(summary, unknowns.count)

    whole = stored["x"] is not None
    rows = stored if whole else stored.get("subsample") or {"x": [], "z": [], "w": []}
    mask = np.full(count, whole)
    mask[rows.get("positions", [])] = True
    X = _array(rows["x"], length := int(mask.sum()), n)
    Z, W = (_array(rows[key], length, size) for key in "zw") if has_z else (X, None)

    spread = dict(stored.get("expression_summary") or {})
    listed = dict(rows.get("expressions") or {key: [] for key in spread.get("names", ())})
    labels, streamed = Names.of(list(listed), len(listed)), None
    spread.pop("names", None)
    moments, expression_bands = _split(spread, labels.count)
    if moments:
        streamed = Moments(1.0, moments["mean"], moments["std"] ** 2)
    levels = {}
    if not length:
        saved = {float(q): _array(row, n) for q, row in dict(stored["quantiles"]).items()}
        levels = {"x": saved, "own": bands if has_z else saved, "expressions": expression_bands}

    omega = _array(stored["omega"], count, len(stored["omega"][0]))
    first = dict(stored.get("first_stage") or {})
    run = dict(stored.get("settings") or {**_RUN, "options": {}, "solve_time": 0.0})
    run = {key: run[key] for key in (*_RUN, "options", "solve_time")}
    return SavedSweep(
        omega=omega,
        weights=_array(stored["weights"], count),
        solved=solved,
        status=Status(stored.get("status", "solved" if solved.all() else "failed")),
        message=stored.get("message", f"{solved.sum():,} of {count:,} scenarios are solved."),
        parameters=Names.of(stored.get("parameters"), omega.shape[1], "omega").all,
        scenario_names=_scenario_names(stored.get("scenario_names"), count),
        _data=None,
        _kept=_Listed(unknowns, Z, np.empty(0), X, W),
        _whole=whole,
        _mask=mask,
        _sampled=(solved | bool(first))[mask],
        _of_x=of_x,
        _columns=columns,
        _streamed=streamed,
        _reasons={int(k): str(why) for k, why in dict(stored.get("reasons") or {}).items()},
        _run=run | ({} if run["x0"] is None else {"x0": _array(run["x0"], -1)}),
        _first=dict(zip(first, _array(list(first.values()), len(first)).tolist(), strict=True)),
        _listed=ByName(labels, _array(list(listed.values()), labels.count, length).T),
        _levels=levels,
    )


def _array(values: Any, *shape: int) -> Array:
    return frozen(np.array(values, float).reshape(shape))


def _given(names: Any, count: int, letter: str) -> tuple[str, ...] | None:
    """Return the names, unless they are the default ones."""
    given = Names.of(names, count).given
    return None if given == Names(count, letter).all else given


def _scenario_names(names: Any, count: int) -> tuple[str, ...] | None:
    if names is not None and len(names) != count:
        raise ValueError(f"{len(names)} names for {count} scenarios")
    return None if names is None else tuple(map(str, names))


def _split(summary: Mapping[str, Any], size: int) -> tuple[dict[str, Array], dict[float, Array]]:
    """Return a summary's other columns, and its quantiles by their level."""
    columns = {key: _array(column, size) for key, column in dict(summary).items()}
    bands = {float(key[:-1]) / 100: columns.pop(key) for key in list(columns) if key.endswith("%")}
    return columns, bands
