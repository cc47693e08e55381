"""Another program's .sol file, checked against a problem whose exported model is not at hand."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pysave._errors import InputError, positive
from pysave.bridge._components import load_values
from pysave.checks._tolerances import DEFAULT_TOL
from pysave.formulations._build import DEFAULT, FORMULATIONS, formulation_named, recorded_model
from pysave.formulations._formulation import Formulation, Trait
from pysave.formulations._parts import Recipe
from pysave.io._files import PathLike, as_path
from pysave.io._first_nl import is_named, layouts
from pysave.io._nl import Written, body_of, lines_beside, sizes_of
from pysave.io._sol import Solution, judged
from pysave.problem._boxes import Box
from pysave.problem._instance import Instance
from pysave.problem._problem import Problem, data_of
from pysave.solvers._result import Result

_REMEDY = "Give the --formulation, --samples, --sampler and --seed of the export"


class _Export(NamedTuple):
    """A model that may be the one that was exported."""

    model: Any
    recipe: Recipe
    file: Written
    is_mean: bool

    @property
    def sizes(self) -> tuple[int, int]:
        return sizes_of(self.file.lines)

    @property
    def mapping(self) -> tuple[Any, ...]:
        """The column of each unknown. Exports that agree in it read a point in the same way."""
        instance, formulation = self.recipe[:2]
        columns = {id(v): j for j, v in enumerate(self.file.variables)}
        unknowns, _ = formulation.holding(self.model, instance, instance.origin)
        return formulation.in_z, formulation.held, *(columns.get(id(v)) for v in unknowns)


def checked_solution(
    problem: Problem,
    path: PathLike,
    formulation: str | None = None,
    *,
    level: float | None = None,
    samples: Any = None,
    sampler: str = "sobol",
    seed: int = 0,
    tol: float = DEFAULT_TOL,
) -> Result:
    """Return the check of the point in a .sol file.

    The formulation, and whether the mean problem was exported, are told from the file's sizes and
    from the .nl and .col files beside it. Where they leave the columns in doubt, it is refused.
    """
    path, tol = as_path(path), positive("tol", tol, below=1)
    given = None if formulation is None else formulation_named(formulation)
    solution = Solution.of(path)
    sizes, nl = (len(solution.point), solution.rows), lines_beside(path, ".nl")
    if nl and sizes_of(nl) != sizes:
        if given is None:
            raise InputError(
                f"{path} has {_shown(sizes)}, but {path.with_suffix('.nl').name} beside it has "
                f"{_shown(sizes_of(nl))}. Run the solver again, or give the --formulation it "
                "solved."
            )
        nl = []
    stated = FORMULATIONS.get(nl[0].partition("# problem ")[2].strip()) if nl else None
    if given and stated and given is not stated:
        raise InputError(
            f"{path.with_suffix('.nl')} was exported as {stated.name!r}, not as {given.name!r}. "
            "Leave the formulation out, or run the solver on the right file."
        )
    chosen = given or stated
    leveled = formulation_named((chosen or DEFAULT).name, level)
    chosen = chosen and leveled
    exports = [
        export
        for export in _exports(problem, chosen, (samples, sampler, seed))
        if export.sizes == sizes or (given and export.sizes[0] == sizes[0])
    ]
    if not exports:
        kind = "any model" if chosen is None else f"the {chosen.name!r} model"
        raise InputError(
            f"{path} has {_shown(sizes)}, which is not the size of {kind} of this problem. "
            f"{_REMEDY}, and the problem that was exported."
        )
    export = _only(path, _narrowed(exports, path, nl, sizes, is_ours=bool(stated or not nl)))
    load_values(export.file.variables, np.array(solution.point))
    result = judged(export.model, export.recipe, solution, tol)
    if export.is_mean:
        note = "The file is that of the mean problem, and is checked against the mean data."
        if result.status != "solved":
            note += " To solve it again, add --mean, or use problem.mean()."
        result = replace(result, message=" ".join([result.message, note]))
    return result


def _exports(
    problem: Problem, chosen: Formulation | None, drawn: tuple[Any, str, int]
) -> Iterator[_Export]:
    """Yield each model that the command could have written, the problem's before its mean's."""
    instances = [Instance.of(data := data_of(problem), *drawn)]
    instances += [Instance.of(data_of(problem.mean()))] if data.law.size else []
    refusals = []
    # A file does not tell the level of a tail, so such a model is tried only if it is named.
    unnamed = [f for f in FORMULATIONS.values() if not f.has(Trait.TAIL)]
    for formulation in unnamed if chosen is None else [chosen]:
        for k, instance in enumerate(instances):
            recipe = Recipe(instance, formulation, *((None, *drawn[1:]) if k else drawn))
            # The start decides whether x has a box. Which box it is moves no column.
            ones = np.ones(instance.n)
            for box in [None, Box(-ones, ones)] if formulation.has(Trait.INTEGERS) else [None]:
                try:
                    model = recorded_model(recipe, instance.origin, box=box)
                    yield from (_Export(model, recipe, f, bool(k)) for f in layouts(model))
                except InputError as error:
                    refusals.append(error)
                    break
    if chosen is not None and len(refusals) == len(instances):
        raise refusals[-1]


def _narrowed(
    exports: list[_Export], path: Path, nl: list[str], sizes: tuple[int, int], *, is_ours: bool
) -> list[_Export]:
    """Keep the exports that agree best with the files beside the solution."""
    names = lines_beside(path, ".col")
    if has_names := len(names) == sizes[0]:
        exports = [export for export in exports if is_named(export.file, names)]
    if not exports or not (has_names or is_ours):
        other = path.with_suffix(".col" if has_names else ".nl")
        raise InputError(
            f"{other} belongs to a model that pysave did not build from this problem in this way. "
            f"{_REMEDY}. For a Pyomo model of your own, use pysave.load_solution."
        )
    exports = [export for export in exports if export.sizes == sizes] or exports
    # The start is never compared. The second test also passes over μ, and other constants.
    tests: list[Callable[[list[str]], Any]] = [body_of, lambda lines: body_of(lines, "n")]
    for test in tests if nl else ():
        theirs = test(nl)
        if same := [export for export in exports if test(export.file.lines) == theirs]:
            return same
    return exports


def _only(path: Path, exports: list[_Export]) -> _Export:
    if len({export.mapping for export in exports}) == 1:
        return exports[0]
    kinds = (e.recipe.formulation.name + (" of the mean" if e.is_mean else "") for e in exports)
    raise InputError(
        f"{path} fits models whose columns differ: {', '.join(dict.fromkeys(kinds))}. Give the "
        "--formulation, or put the exported .nl file beside it."
    )


def _shown(sizes: tuple[int, int]) -> str:
    return f"{sizes[0]:,} columns and {sizes[1]:,} rows"
