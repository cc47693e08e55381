"""What can be proved about a problem before it is solved."""

from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np
from scipy import sparse

from pysave._display import Displayed, Table
from pysave._spelling import Message, verbatim
from pysave.analysis._enumerate import distinct, obstacle
from pysave.analysis._regularity import is_definite, regularity
from pysave.checks._existence import has_root, orthants_of
from pysave.checks._orthants import Kind, Orthants, Roots, is_regular
from pysave.checks._proofs import without_rounding
from pysave.checks._roots import as_root, is_root
from pysave.checks._tolerances import DATA_ROUNDING, MOST_EXAMINED, PROOF_WORK
from pysave.checks._witnesses import common_root, witnesses
from pysave.checks._wording import Words
from pysave.linalg._least_squares import gram, least_squares
from pysave.linalg._matrices import Array, dense, is_empty, unit_columns
from pysave.methods._relaxation import Exhausted, Relaxation
from pysave.problem._data import Affine
from pysave.problem._equation import Equation, stack
from pysave.problem._folding import Folded, deterministic
from pysave.problem._instance import Instance
from pysave.problem._problem import Problem, data_of
from pysave.problem._to_equation import ToEquation
from pysave.solvers.native._budget import SWEEP_EFFORT
from pysave.solvers.native._plan import find_root
from pysave.solvers.native._search import Settings

_ENUMERATED = 14  # the count of the user's unknowns up to which the roots are simply listed
_WORK = 5e6  # rough microseconds for that, which only degenerate data use up
_TOL = 1e-10  # a root that is claimed without a solve holds well inside the default tolerance
_APART = 1e-2  # of a root's largest entry: two points this far apart are not one root twice
_RESTARTED = 300  # the order up to which a second root is sought more than once
_VARYING = 1e-4  # of a column of the mean: a random part that is smaller may be mere rounding

_QUESTIONS = {
    "solvable": "Is the problem solvable?",
    "unique": "Is the solution unique?",
    "consistent": "Are the scenarios consistent?",
    "bounded": "Are the best compromises bounded?",
}
_ANSWERS = {"yes": "Yes.", "no": "No.", "unknown": "That is unknown."}


@dataclass(frozen=True)
class Finding:
    """One answer of a `Diagnosis`, which as a bool is true only for "yes".

    Attributes
    ----------
    answer, reason : str
        "yes", "no" or "unknown", and why.
    """

    answer: Literal["yes", "no", "unknown"]
    reason: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "reason", Message(self.reason))

    def __bool__(self) -> bool:
        return self.answer == "yes"


@dataclass(frozen=True, repr=False)
class Diagnosis(Displayed):
    """What `diagnose` returns: four findings, each with an ``answer`` and a ``reason``.

    Attributes
    ----------
    solvable, unique : Finding
        Whether the equation with the mean data has a root, and whether it has exactly one.
    consistent : Finding
        Whether one x satisfies the equation for every ω.
    bounded : Finding
        Whether the level sets of the ERM objective are bounded, and so its minimisers too.
    """

    solvable: Finding
    unique: Finding
    consistent: Finding
    bounded: Finding

    def to_dict(self) -> dict[str, dict[str, str]]:
        """Return the findings as values that JSON can hold."""
        return {f.name: vars(getattr(self, f.name)).copy() for f in fields(self)}

    def _tables(self) -> list[Table]:
        findings = ((question, getattr(self, name)) for name, question in _QUESTIONS.items())
        sentences = [f"{asked} {_ANSWERS[f.answer]} {verbatim(f.reason)}" for asked, f in findings]
        return [Table("", [], notes=sentences)]


def diagnose(problem: Problem) -> Diagnosis:
    """Say what can be proved about existence and uniqueness, with a bounded effort.

    Parameters
    ----------
    problem : Problem
        It must be linear apart from its kinks.

    Returns
    -------
    Diagnosis
        It prints as four questions with their answers.

    Examples
    --------
    >>> found = pysave.diagnose(pysave.Problem([[0]], [-2]))  # |x| = 2
    >>> found.solvable.answer, found.unique.answer
    ('yes', 'no')
    """
    instance = Instance.of(data := data_of(problem))
    words = Words.of(data)
    with np.errstate(all="ignore"):
        condition = regularity(instance.folded.mean, data.unknowns.bounds)
        if instance.covers_distribution:
            solvable, unique = _mean(instance, words, condition)
        else:
            reason = "The mean of a function of ω is known only from samples, which prove nothing."
            solvable = unique = Finding("unknown", reason)
        consistent, bounded = _consistent(instance, words, solvable), _bounded(instance, condition)
    if (
        not instance.covers_distribution
    ):  # samples can refute a claim about every ω, but not prove one
        caveat = "That holds at the samples of ω, which proves nothing of the other values."
        if consistent:
            consistent = Finding("unknown", f"One {words.x} was found to satisfy it. {caveat}")
        if bounded.answer == "no":
            bounded = Finding("unknown", f"Some x ≠ 0 has A(ω)x = B(ω)|x|. {caveat}")
    if data.unknowns.limits is not None:  # they may rule out any root, or all but one
        caveat = "That leaves out the model's bounds that belong to no pair."
        solvable, unique, consistent = (
            finding
            if solvable.answer == "no"
            else Finding("unknown", f"{verbatim(finding.reason)} {caveat}")
            for finding in (solvable, unique, consistent)
        )
    return Diagnosis(solvable, unique, consistent, bounded)


def _mean(instance: Instance, words: Words, condition: str | None) -> tuple[Finding, Finding]:
    """Return whether the mean equation is solvable, and whether uniquely."""
    mean, unknowns = (
        deterministic(instance.folded.mean, instance.defining, words.unknowns.bounds),
        words.unknowns,
    )
    has = f"The {'mean ' if words.is_random else ''}{words.equation} has"
    if condition:
        reason = f"{has} exactly one {words.root}, whatever {words.b} is: {condition}."
        return Finding("yes", f"{has} a {words.root}."), Finding("yes", reason)
    if unknowns.count <= _ENUMERATED:
        with suppress(Exhausted):
            return _counted(orthants_of(mean.mean, work=_WORK), words, has)
    root, refuted = _root(mean, mean.mean)
    if refuted:
        return (Finding("no", f"{has} no {words.root}: its residual has a positive bound."),) * 2
    undecided = Finding(
        "unknown", f"No condition for uniqueness holds, but no two {words.root}s were found."
    )
    if root is None:
        return Finding("unknown", f"No {words.root} was found or ruled out."), undecided
    own = unknowns.own(root)
    solvable = Finding("yes", f"{has} the {words.root} {words.point(own)}.")
    for seed in range(1, 4 if mean.n <= _RESTARTED else 2):
        noise = np.random.default_rng(seed).standard_normal(mean.n)
        start = -root if seed == 1 else noise * np.abs(root).max()
        other = _search(mean, start, seed)[0]
        if other is not None and _are_two(mean.mean, root, other):
            second = words.point(unknowns.own(other))
            return solvable, Finding("no", f"It has a second {words.root}, {second}.")
    return solvable, undecided


def _are_two(rows: Equation, x: Array, other: Array) -> bool:
    """Return whether two roots are apart, and not one that ill-conditioning has smeared."""
    if not np.abs(other - x).max() > _APART * np.abs(x).max():
        return False
    if not is_root(deterministic(rows), (x + other) / 2, np.sqrt(_TOL)):
        return True
    return all(is_root(deterministic(rows), point, DATA_ROUNDING) for point in (x, other))


def _counted(orthants: Orthants, words: Words, has: str) -> tuple[Finding, Finding]:
    """Answer where exact arithmetic agrees with what holds to within rounding."""
    listed: list[Roots] = []
    exact: list[Roots] = []
    doubt, blurred = "", False
    for found in orthants:
        if found.kind is Kind.LINE:
            reason = f"{has} infinitely many {words.root}s."
            return Finding("yes", reason), Finding("no", reason)
        if found.kind in (Kind.EXACT, Kind.ROUNDED):
            listed.append(found)
        else:
            point = words.point(words.unknowns.own(orthants.relaxation.x(found.z[0])))
            doubt, blurred = (
                obstacle(found.kind, words, point),
                blurred or found.kind is Kind.BLURRED,
            )
        exact += orthants.confirmed(found)
    count, truly = (len(distinct(each, orthants.n)) for each in (listed, exact))
    if not doubt and count == truly:
        reason = f"{has} {count} {words.root}{'' if count == 1 else 's'}: every case was examined."
        return Finding("yes" if count else "no", reason), Finding(
            "yes" if count == 1 else "no", reason
        )
    fragile = f"the last digits of the data change the count of {words.root}s"
    unknown = Finding("unknown", doubt or f"Floating point cannot decide: {fragile}.")
    return (
        Finding("yes", f"{has} a {words.root}.") if truly and (count or blurred) else unknown,
        Finding("no", f"{has} several {words.root}s.") if min(count, truly) > 1 else unknown,
    )


def _consistent(instance: Instance, words: Words, solvable: Finding) -> Finding:
    if not words.is_random:
        return Finding(solvable.answer, f"Nothing varies, so there is only one {words.equation}.")
    rows, unknowns = witnesses(instance), words.unknowns
    root, refuted = _root(instance.folded, rows)
    if root is not None and (root := common_root(instance, root, _TOL)) is not None:
        return Finding("yes", f"{words.point(unknowns.own(root))} satisfies every scenario.")
    if refuted or has_root(rows) is False:
        remedy = "The formulation 'erm' gives the best compromise."
        return Finding("no", f"No {words.x} satisfies every scenario. {remedy}")
    return Finding("unknown", f"No {words.x} that satisfies every scenario was found or ruled out.")


def _bounded(instance: Instance, condition: str | None) -> Finding:
    """The level sets are bounded exactly when no x ≠ 0 has A(ω)x = B(ω)|x| almost surely."""
    words = Words.of(instance.data)
    conclusion = "The ERM minimum is attained on a bounded set"
    ray = (
        "x ≠ 0 with A(ω)x = B(ω)|x|"
        if words.x == "x"
        else "ray of z that solves the LCP with q = 0"
    )
    if condition or _pins(instance.folded):
        cause = f"there is no {ray}" if condition else "the variance grows in every direction of x"
        return Finding("yes", f"{conclusion}, since {cause}.")
    ray += " for every ω" if words.is_random else ""
    instance = _far_out(instance)
    rows, n, unknowns = _rays(witnesses(instance)), instance.n, instance.data.unknowns
    root, refuted = None, False
    if unknowns.count <= _ENUMERATED:
        with suppress(Exhausted):
            orthants, found = orthants_of(rows, work=_WORK), None
            for found in orthants:
                if found.kind is not Kind.FRAGILE and orthants.confirmed(found):
                    root = orthants.relaxation.x(found.z[0])
                    break
            refuted = found is None
    else:
        first = np.arange(rows.b.size) < n
        origin = np.r_[np.arange(rows.b.size - n - 1) % n, n]
        root, refuted = _root(
            Folded(rows.rows(first), rows.rows(~first), origin, np.zeros(n + 1)), rows
        )
    if root is not None and (own := unknowns.own(root)).any():
        through = words.point(own / np.abs(own).max(), 4)
        reason = f"The ERM objective stays bounded along the ray through {through}."
        return Finding("no", f"{reason} A solver may drift: add bounds on {words.x} to the model.")
    if refuted:
        return Finding("yes", f"{conclusion}, since there is no {ray}.")
    return Finding("unknown", f"No {ray} was found or ruled out.")


def _rays(rows: Equation) -> Equation:
    """Return the rows with b = 0, and a last one by which the balanced entries of x sum to 1."""
    relaxation = Relaxation(rows := replace(rows, b=0 * rows.b), balance=True)
    lengths, free = 1 / relaxation.units.reshape(2, 1, rows.n), np.flatnonzero(relaxation.free)
    small = rows.n <= MOST_EXAMINED and relaxation.is_faithful
    if small and is_regular(dense(relaxation.W[:, free])):
        lengths[..., free] = 0  # they form no ray on their own, and so need gain no kink
    A, B = (lengths[0], -lengths[1]) if rows.paired else (0 * lengths[0], -lengths.max(axis=0))
    length = rows.like(sparse.csr_array(A), sparse.csr_array(B), np.ones(1))
    return stack([rows.scaled(relaxation.weights), length])


def _far_out(instance: Instance) -> Instance:
    """Return an LCP as it looks from afar, where every finite bound is 0."""
    data, bounds = instance.stated, instance.data.unknowns.bounds
    if bounds is None or bounds.is_standard or not isinstance(data, Affine):
        return instance
    far = ToEquation(
        *(np.where(np.isfinite(side), 0.0, side) for side in (bounds.lower, bounds.upper))
    )
    base, *terms = (far.lcp(rows.M, rows.q) for rows in (data.base, *data.terms))
    return Instance.of(
        Affine(data.law, replace(data.unknowns, bounds=far).defined_by(base), base, terms)
    )


def _pins(folded: Folded) -> bool:
    """Return whether the random part is linear in x, and of full rank."""
    spread = folded.spread
    if spread.b.size < spread.n or not is_empty(spread.B) or spread.paired:
        return False
    C, scale = unit_columns(spread.A)
    if (_VARYING * scale > unit_columns(folded.mean.magnitudes)[1]).any():
        return False
    return (G := gram(C)) is not None and is_definite(G)


def _root(folded: Folded, rows: Equation) -> tuple[Array | None, bool]:
    """Return a root if one is found, and whether it is proved that there is none.

    `rows` are the same without weights.
    """
    if rows.n <= MOST_EXAMINED:
        with suppress(Exhausted):
            orthants = orthants_of(rows, work=_WORK if rows.n <= _ENUMERATED else PROOF_WORK)
            if (found := next(iter(orthants), None)) is None:
                return None, True
            if found.kind is not Kind.FRAGILE:
                return as_root(folded, orthants.relaxation.x(found.z[0]), _TOL), False
            return None, False
    x0 = np.zeros(folded.n)
    if _pins(folded):  # a root must be the one x that the random part allows
        x0 = least_squares(folded.spread.A, folded.spread.b)
        sizes = np.linalg.norm(folded.system.sizes(x0) + np.abs(folded.system.b))
        if np.sqrt(folded.objective(x0)) > _VARYING * sizes:
            return None, True
    root, bound = _search(folded, x0, 0)
    return root, root is None and (bound is not None or has_root(rows) is False)


def _search(folded: Folded, x0: Array, seed: int) -> tuple[Array | None, float | None]:
    """Return a root if the native search finds one, and its positive bound if it has one."""
    effort = 1.0 if folded.n <= _ENUMERATED else SWEEP_EFFORT
    search = find_root(folded, x0, Settings(_TOL, seed, effort))
    bound = without_rounding(folded, search.point, search.bound + folded.constant)
    return as_root(folded, search.point, _TOL), bound
