"""How a sampled solution settles as the samples grow (the paper's Theorem 3.1)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pysave._display import Displayed, Table, excerpt
from pysave._errors import InputError, whole
from pysave.analysis._evaluate import Evaluation, evaluate
from pysave.analysis._scenarios import solve_scenarios
from pysave.analysis._sweep import Sweep
from pysave.formulations._build import DEFAULT, formulation_named
from pysave.formulations._cvar import DEFAULT_LEVEL
from pysave.linalg._matrices import Array
from pysave.problem._arrays import frozen
from pysave.problem._data import Function, Nonlinear
from pysave.problem._problem import Problem, data_of
from pysave.problem._sampling import DEFAULT_SAMPLES
from pysave.problem._stages import first_stage_of
from pysave.solvers._result import Result
from pysave.solvers._solve import solve

_REPLICATIONS = 10  # with fewer, Student's interval is much wider


@dataclass(frozen=True, eq=False, repr=False)
class SampleStudy(Displayed):
    """What `sample_study` returns: one solve for each number of samples, the fewest first.

    Attributes
    ----------
    results : tuple of Result
        The ``samples`` of each is its count.
    evaluations : tuple of Evaluation
        Of each x under the whole law: exact if possible, else on the same fresh samples.
    """

    results: tuple[Result, ...]
    evaluations: tuple[Evaluation, ...]

    def _tables(self) -> list[Table]:
        last, letter = self.results[-1]._own, self.results[-1]._names.letter
        rows = [
            [r.samples, r.status, r.objective, e.objective, f"{np.abs(r._own - last).max():.1e}"]
            for r, e in zip(self.results, self.evaluations, strict=True)
        ]
        header = [
            "samples",
            "status",
            "objective",
            "out of sample",
            f"distance from the last {letter}",
        ]
        return [Table("", rows, header)]


@dataclass(frozen=True, eq=False, repr=False)
class StageStudy(Displayed):
    """What `sample_study` returns for a first stage: its values over independent replications.

    Attributes
    ----------
    samples : tuple of int
        The counts, the fewest first.
    results : tuple of Sweep
        The first replication of each.
    first_stage : mapping
        From a name to its mean over the replications that were solved, shape (len(samples),).
    interval : mapping
        From a name to the 95% confidence interval of that mean, shape (len(samples), 2).
    solved : ndarray
        How many replications were solved.
    """

    samples: tuple[int, ...]
    results: tuple[Sweep, ...]
    first_stage: Mapping[str, Array]
    interval: Mapping[str, Array]
    solved: Array

    def _tables(self) -> list[Table]:
        names = [
            list(self.first_stage)[k] for k in excerpt(len(self.first_stage), 2) if k is not None
        ]
        rows = [
            [
                count,
                f"{self.solved[k]} of {_REPLICATIONS}",
                *(
                    f"{self.first_stage[n][k]:.6g} ± {np.ptp(self.interval[n][k]) / 2:.2g}"
                    for n in names
                ),
            ]
            for k, count in enumerate(self.samples)
        ]
        note = "Each is the mean over independent replications, with its 95% interval."
        return [Table("", rows, ["samples", "solved", *names], [note])]


def sample_study(
    problem: Problem,
    formulation: str = "erm",
    *,
    level: float | None = DEFAULT_LEVEL,
    samples: Any = None,
    first_stage: Any = None,
    **settings: Any,
) -> Any:
    """Solve with ever more samples, to see whether there are enough.

    Each solve draws a longer run of the same sequence, and starts from the x before it.

    Parameters
    ----------
    problem : Problem
        It must have randomness.
    samples : int or list of int, optional
        The counts, or the largest, 1,024 by default, which is then halved down to about 8.
    first_stage : list, optional
        As in `solve_scenarios`, which then does the solving and takes the `settings`. Each count
        is then solved ten times, on independent samples.
    formulation, level, **settings
        As in `solve`.

    Returns
    -------
    SampleStudy or StageStudy
        The second if there is a first stage. Either prints as a table.

    Examples
    --------
    >>> from scipy import stats
    >>> problem = pysave.Problem.affine([[3]], [0], omega=stats.uniform(0, 8), db=[[1]])
    >>> study = pysave.sample_study(problem, samples=[16, 1024])
    >>> print(study.results[-1].x.round(2))  # 3x − |x| = ω, whose mean is 4
    [2.]
    """
    data = data_of(problem)
    if isinstance(samples, Iterable):
        counts = sorted({whole("samples", count, least=1) for count in samples})
    else:
        most = whole("samples", DEFAULT_SAMPLES if samples is None else samples, least=1)
        counts = [most >> k for k in reversed(range(max(most.bit_length() - 3, 1)))]
    if not counts or not data.law.size:
        raise InputError("There is nothing to sample. Give a problem with ω, and some counts.")
    if first_stage is not None:
        if formulation_named(formulation, level) is not DEFAULT:
            raise InputError("A problem in two stages has no formulation. Leave it out.")
        return _stage_study(
            problem, first_stage_of(data.unknowns.names, first_stage), counts, settings
        )
    shared = {k: v for k, v in settings.items() if k in ("sampler", "seed", "executor")}
    if isinstance(data, Function | Nonlinear) and data.law.outcomes is None:
        shared["samples"] = max(counts[-1], DEFAULT_SAMPLES)
    results = []
    for count in counts:
        results.append(solve(problem, formulation, level=level, samples=count, **settings))
        settings["x0"] = results[-1].x
    return SampleStudy(tuple(results), tuple(evaluate(problem, r.x, **shared) for r in results))


def _stage_study(
    problem: Problem, chosen: Array, counts: list[int], settings: dict[str, Any]
) -> StageStudy:
    if not chosen.size:
        raise InputError("first_stage is empty. Name an unknown, or leave it out.")
    seed = whole("seed", settings.pop("seed", 0), least=0)
    if data_of(problem).law.outcomes is not None:
        # Quasi-random points give each outcome nearly the same count in every replication.
        settings.setdefault("sampler", "random")
    seeds = [seed, *np.random.SeedSequence(seed).generate_state(_REPLICATIONS - 1).tolist()]
    results, solved = [], []
    means, widths = np.full((2, len(counts), chosen.size), np.nan)
    for k, count in enumerate(counts):
        sweeps = [
            solve_scenarios(
                problem,
                first_stage=chosen,
                samples=count,
                seed=each,
                **{"keep_x": False, **settings},
            )
            for each in seeds
        ]
        values = np.array([list(s.first_stage.values()) for s in sweeps if s.solved.all()])
        results.append(sweeps[0])
        solved.append(len(values))
        if len(values) > 1:
            error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
            means[k], widths[k] = (
                values.mean(axis=0),
                special.stdtrit(len(values) - 1, 0.975) * error,
            )
    names, ends = results[0].first_stage, np.stack([means - widths, means + widths], axis=2)
    return StageStudy(
        tuple(counts),
        tuple(results),
        dict(zip(names, frozen(means.T), strict=True)),
        dict(zip(names, frozen(ends.transpose(1, 0, 2)), strict=True)),
        frozen(np.array(solved)),
    )
