"""The public statement of a problem."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pysave._display import Displayed, Table, brief, counted, excerpt
from pysave._errors import InputError, whole
from pysave._limits import enforce
from pysave.linalg._matrices import Array, Matrix, dense, identity, identity_multiple, nonzeros
from pysave.problem import _arrays
from pysave.problem._callable import UserFunction
from pysave.problem._data import (
    Affine,
    Function,
    Nonlinear,
    Scenarios,
    Stated,
    call,
    equation,
    like,
    listed,
)
from pysave.problem._distributions import Distribution, as_distribution
from pysave.problem._equation import Equation
from pysave.problem._instance import Instance
from pysave.problem._labels import Alignment, Labelled
from pysave.problem._unknowns import Unknowns


class Origin(NamedTuple):
    """Where a problem was read from."""

    files: tuple[Path, ...] = ()  # the one that the user named comes first
    note: str = ""  # one line on what was read, and what was left out


class Problem(Displayed):
    """The equation A(ω)x − B(ω)|x| = b(ω), or a problem of complementarity.

    Calling the class states an equation without randomness; the class methods state the others.
    A problem is immutable and keeps its own copy of the data. Matrices are lists, NumPy arrays,
    pandas objects or SciPy sparse matrices, and sparse ones stay sparse.

    Parameters
    ----------
    A : array_like or sparse matrix, shape (n, n)
        The coefficients of x.
    b : array_like, shape (n,)
        The right-hand side. A row or a column will do.
    B : array_like or sparse matrix, shape (n, n), optional
        The coefficients of |x|, the identity by default.
    name : str, optional
        A title for printing, files and reports.
    names : list of str, optional
        One for each unknown, and for its row. By default they are the labels of pandas objects,
        which are aligned by label.

    Attributes
    ----------
    n : int
        The size of x. Bounds can make it exceed the size of z.
    name : str
        The title, which may be empty.
    names : tuple of str
        The names of the unknowns: ``x[0]``, … or ``z[0]``, … unless they were given.
    parameters : tuple of str
        The name of each component of ω, after its Param, its table in a file or its column in a
        DataFrame. One without a name of its own is ``omega[0]``, ``omega[1]`` and so on.

    Notes
    -----
    Values of ω in a pandas object go by label. That holds for a DataFrame as ``samples`` or in the
    law of several Params, and for a Series in `at`. A label is a full name from `parameters`,
    such as ``demand[chicago]``, or the index alone. If no label names a component, order decides,
    with a warning if the components have names. If only some do, they must stand in their places.

    Examples
    --------
    >>> problem = pysave.Problem([[3, 0], [0, 3]], [2, -4], names=["u", "v"])
    >>> print(round(pysave.solve(problem).values["v"], 6))  # 3v − |v| = −4
    -1.0
    """

    _data: Stated
    _name: str
    _origin = Origin()

    def __init__(self, A: Any, b: Any, B: Any = None, *, name: str = "", names: Any = None) -> None:
        base = equation(A, b, B, aligned := Alignment(names))
        self._set(Affine(Distribution(), Unknowns.of(aligned.names, base.n), base, ()), name)

    @classmethod
    def affine(
        cls,
        A: Any,
        b: Any,
        B: Any = None,
        *,
        omega: Any,
        dA: Any = None,
        db: Any = None,
        dB: Any = None,
        name: str = "",
        names: Any = None,
    ) -> "Problem":
        """State A(ω) = A + Σ ωₖ·dAₖ, and likewise b(ω) and B(ω).

        Parameters
        ----------
        A, b, B, name, names
            As in `Problem`. The data are those at ω = 0.
        omega : distribution or list of distributions
            A SciPy distribution (frozen, or of the ``stats.Normal`` kind), a frozen
            ``multivariate_normal``, a `Discrete`, or a list of these, which are then independent.
        dA, db, dB : list, optional
            One entry for each component of ω. None, for a list or an entry, is zero.

        Returns
        -------
        Problem
            Its expected squared residual is exact, without samples.

        Examples
        --------
        >>> from scipy import stats
        >>> problem = pysave.Problem.affine([[3]], [0], omega=stats.norm(4, 1), db=[[1]])
        >>> print(pysave.solve(problem).x.round(6))  # 3x − |x| = ω, whose mean is 4
        [2.]
        """
        base, law = equation(A, b, B, aligned := Alignment(names)), as_distribution(omega)
        zero = sparse.csr_array((base.n, base.n))
        terms = map(
            Equation,
            _matrices(aligned, "dA", dA, law.size, base.A, zero),
            _matrices(aligned, "dB", dB, law.size, base.A, zero),
            _vectors(aligned, "db", db, law.size, base.n),
        )
        return cls._of(Affine(law, Unknowns.of(aligned.names, base.n), base, tuple(terms)), name)

    @classmethod
    def from_scenarios(
        cls,
        A: Any,
        b: Any,
        B: Any = None,
        *,
        probabilities: Any = None,
        name: str = "",
        names: Any = None,
    ) -> "Problem":
        """State the equation of each scenario.

        Parameters
        ----------
        A, b, B : list
            One entry for each scenario. B, or an entry of it, may be None for the identity.
        probabilities : array_like, optional
            They must sum to 1. By default the scenarios are equally likely.
        name, names
            As in `Problem`.

        Returns
        -------
        Problem
            Its ω is the index of a scenario.

        Examples
        --------
        >>> problem = pysave.Problem.from_scenarios(A=[[[3]], [[5]]], b=[[2], [4]])
        >>> print(pysave.solve(problem).x.round(6))  # 3x − |x| = 2 and 5x − |x| = 4
        [1.]
        """
        A = _entries("A", A, None, "scenario")
        if not A:
            raise InputError("A lists no scenario. Give one matrix for each scenario.")
        first, aligned = Labelled.of(A[0]).values, Alignment(names)
        first = first if sparse.issparse(first) else _arrays.real_array("A[0]", first)
        if first.ndim == 1 and first.size > 1:
            raise InputError(
                "A is one matrix. Give one for each scenario, as in [A, A] to share it."
            )
        b, B = _entries("b", b, len(A), "scenario"), _entries("B", B, len(A), "scenario")
        eye = identity(_arrays.matrix("A[0]", first).shape[0])
        equations = [equation(A[k], b[k], B[k], aligned, f"[{k}]", eye) for k in range(len(A))]
        unknowns = Unknowns.of(aligned.names, eye.shape[0])
        return cls._of(listed(equations, probabilities, unknowns), name)

    @classmethod
    def from_function(
        cls, f: Callable[[Array], Any], *, omega: Any, name: str = "", names: Any = None
    ) -> "Problem":
        """State data that depend on ω in any way.

        Parameters
        ----------
        f : callable
            Takes ω as a 1-D array and returns ``(A, b)`` or ``(A, b, B)``. It is called once
            here, at the median of ω, to learn the size.
        omega, name, names
            As in `affine`.

        Returns
        -------
        Problem
            Its expectations are taken over samples, unless ω is finite.

        Examples
        --------
        >>> omega = pysave.Discrete([1, 3])
        >>> problem = pysave.Problem.from_function(lambda w: ([[3]], w**2), omega=omega)
        >>> print(pysave.solve(problem).x.round(6))  # 3x − |x| = ω², whose mean is 5
        [2.5]
        """
        if not callable(f):
            raise InputError(f"f is of type {type(f).__name__}. Give a function of ω.")
        law = as_distribution(omega)
        base = call(f, law.median(), aligned := Alignment(names))
        each = partial(call, f, aligned=aligned, eye=identity(base.n))
        return cls._of(Function(law, Unknowns.of(aligned.names, base.n), base, each), name)

    @classmethod
    def from_lcp(
        cls,
        M: Any,
        q: Any,
        *,
        omega: Any = None,
        dM: Any = None,
        dq: Any = None,
        lower: Any = None,
        upper: Any = None,
        name: str = "",
        names: Any = None,
    ) -> "Problem":
        """State the linear complementarity problem 0 ≤ z ⊥ w = Mz + q ≥ 0, or a mixed one.

        Parameters
        ----------
        M, q : array_like, shapes (n, n) and (n,)
            M may be sparse.
        omega, dM, dq : optional
            They make M and q affine in ω, as in `affine`.
        lower, upper : float or array_like, optional
            The bounds on z, 0 and infinity by default. Then wᵢ ≥ 0 where zᵢ is at its lower
            bound, wᵢ ≤ 0 at its upper bound, and wᵢ = 0 in between.
        name, names
            As in `Problem`.

        Returns
        -------
        Problem
            With the default bounds it is the equation with A = M + I, B = I − M and b = −q. A
            result has its ``z`` and ``w``.

        Examples
        --------
        >>> result = pysave.solve(pysave.Problem.from_lcp([[2, 1], [1, 2]], [-2, 3]))
        >>> print(result.z.round(6), result.w.round(6) + 0)
        [1. 0.] [0. 4.]
        """
        M = (aligned := Alignment(names)).matrix("M", M)
        q = aligned.vector("q", q, n := M.shape[0])
        sides = aligned.bound("lower", lower), aligned.bound("upper", upper)
        unknowns = Unknowns.bounded(aligned.names, n, *sides)
        if omega is None and (dM is not None or dq is not None):
            raise InputError("dM and dq are coefficients of ω. Give its law as omega.")
        law, bounds = Distribution() if omega is None else as_distribution(omega), unknowns.bounds
        assert bounds is not None
        dM = _matrices(aligned, "dM", dM, law.size, M, sparse.csr_array((n, n)))
        terms = map(bounds.lcp, dM, _vectors(aligned, "dq", dq, law.size, n))
        return cls._of(Affine(law, unknowns, bounds.lcp(M, q), tuple(terms)), name)

    @classmethod
    def from_mcp(
        cls,
        F: Callable[..., Any],
        n: int,
        *,
        jacobian: Callable[..., Any] | None = None,
        lower: Any = None,
        upper: Any = None,
        omega: Any = None,
        name: str = "",
        names: Any = None,
    ) -> "Problem":
        """State the mixed complementarity problem lower ≤ z ≤ upper ⊥ w = F(z), for a smooth F.

        Parameters
        ----------
        F : callable
            Takes z as an array of n numbers, and returns n numbers. With `omega` it also takes
            an array with the components of ω. It is called only within the bounds, and may
            return NaN where it has no value.
        n : int
            The number of unknowns.
        jacobian : callable, optional
            Takes the same arguments, and returns the n × n derivatives, dense or sparse. By default
            they are finite differences, which cost n calls of F.
        lower, upper, omega, name, names
            As in `from_lcp`. The bounds are 0 and infinity by default.

        Returns
        -------
        Problem
            Its x is z. It has no algebra, so `build` and `block` refuse it.

        Examples
        --------
        >>> problem = pysave.Problem.from_mcp(lambda z: z**3 + z - 10, 1)
        >>> print(pysave.solve(problem).z.round(6))
        [2.]
        """
        for key, f in (("F", F), ("jacobian", jacobian)):
            if not callable(f) and (key == "F" or f is not None):
                raise InputError(f"{key} is of type {type(f).__name__}. Give a function of z.")
        n, aligned = whole("n", n, least=1), Alignment(names)
        enforce("DIMENSION", n, "n is", "Check it")
        sides = aligned.bound("lower", lower), aligned.bound("upper", upper)
        unknowns = Unknowns.bounded(aligned.names, n, *sides)
        assert unknowns.bounds is not None
        law = Distribution() if omega is None else as_distribution(omega)
        bounds = unknowns.bounds.lower, unknowns.bounds.upper
        function = UserFunction(F, jacobian, *bounds, takes_omega=omega is not None)
        return cls._of(Nonlinear.of(law, unknowns, function), name)

    @property
    def n(self) -> int:
        """The size of x, and the number of equations. Bounds can make it exceed the size of z."""
        return self._data.unknowns.n

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the unknowns: those that were given, or else x[0], … or z[0], …."""
        return self._data.unknowns.names.all

    @property
    def parameters(self) -> tuple[str, ...]:
        """The name of each component of ω: the Param's, the file's, or else omega[0], …."""
        return self._data.law.names

    @property
    def name(self) -> str:
        """The problem's title, which may be empty."""
        return self._name

    def mean(self) -> "Problem":
        """Return the problem at the mean data, without randomness.

        Returns
        -------
        Problem
            The mean is exact, except for a function of a continuous ω: that is averaged over the
            default Sobol points. A nonlinear problem has no such data, and gets the mean of ω.

        Examples
        --------
        >>> problem = pysave.Problem.from_scenarios(A=[[[3]], [[3]]], b=[[2], [6]])
        >>> result = pysave.solve(problem.mean())  # 3x − |x| = 4
        >>> print(result.status, result.x.round(6))
        solved [2.]
        """
        if isinstance(data := self._data, Nonlinear):
            unknowns = data.unknowns.at(data.law.mean) if data.law.size else data.unknowns
            return self._of(Nonlinear(Distribution(), unknowns, data.base), self._name)
        mean = Instance.of(self._data).stated_mean
        unknowns = self._data.unknowns.defined_by(mean).at(self._data.law.mean)
        return self._of(Affine(Distribution(), unknowns, mean, ()), self._name)

    def at(self, omega: Any = ()) -> tuple[Matrix, Array, Matrix]:
        """Return the data of the equation at one value of ω.

        Parameters
        ----------
        omega : array_like, optional
            One value for each of `parameters`; a Series goes by label. Without it, the data are
            the means.

        Returns
        -------
        tuple
            Copies of ``(A, b, B)``, also for an LCP. The matrices are sparse if A is.

        Examples
        --------
        >>> problem = pysave.Problem.affine([[3]], [1], omega=pysave.Discrete([0, 2]), db=[[10]])
        >>> print(*problem.at(2))
        [[3.]] [21.] [[1.]]
        """
        omega = self._data.law.ordered("omega", omega)
        if not (w := _arrays.real_array("omega", omega).ravel()).size:
            e = Instance.of(self._data).mean.plain()
        elif w.size == self._data.law.size:
            e = self._data.reduced.at(w).plain()
        else:
            raise InputError(
                f"omega has {w.size} entries, but ω has {self._data.law.size} components. "
                "Give one value for each."
            )
        densify = sparse.issparse(e.B) and not sparse.issparse(e.A)
        return e.A.copy(), e.b.copy(), e.B.toarray() if densify else e.B.copy()

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A Problem is immutable. State a new one.")

    @classmethod
    def _of(cls, data: Stated, name: str) -> "Problem":
        problem = cls.__new__(cls)
        problem._set(data, name)
        return problem

    def _read_from(self, origin: Origin) -> "Problem":
        problem = self._of(self._data, self._name)
        problem.__dict__["_origin"] = origin
        return problem

    def _set(self, data: Stated, name: str) -> None:
        if not isinstance(name, str):
            raise InputError(f"name is {name!r}. Give a string.")
        self.__dict__.update(_data=data, _name=name)

    def _tables(self) -> list[Table]:
        data, base = self._data, self._data.base
        if isinstance(data, Scenarios):
            randomness = f"{len(data.equations):,} scenarios, of which this is the first"
        elif isinstance(data, Nonlinear) and data.law.size:
            randomness = f"a function of {counted(data.law.size, 'random variable')}"
        elif count := data.law.size:
            kind, at = (
                ("affine in", "0") if isinstance(data, Affine) else ("a function of", "its median")
            )
            variables = f"{count:,} random variable{'s' * (count > 1)}"
            randomness = f"{kind} {variables}; shown with ω at {at}"
        else:
            randomness = "none"
        bounds, names = data.unknowns.bounds, data.unknowns.names
        if bounds is None:
            form = "A x - B |x| = b"
            rows = [("A", _described(base.A)), ("B", _described(base.B)), ("b", brief(base.b, 6))]
        elif isinstance(data, Nonlinear):
            form = "nonlinear MCP in z, with w = F(z)"
            rows = [("lower", brief(bounds.lower, 6)), ("upper", brief(bounds.upper, 6))]
        else:
            form = (
                "LCP in z, with w = M z + q"
                if bounds.is_standard
                else "mixed LCP in z, with w = M z + q"
            )
            rows = [("M", _described(base.M)), ("q", brief(base.q, 6))]
            if not bounds.is_standard:
                rows += [("lower", brief(bounds.lower, 6)), ("upper", brief(bounds.upper, 6))]
        if data.unknowns.auxiliary:
            rows.append(
                ("auxiliary", f"{len(data.unknowns.auxiliary):,} more, for kinks and bounds")
            )
        if names.given:
            shown = ("..." if k is None else names[k] for k in excerpt(names.count, 3))
            rows.insert(0, ("names", ", ".join(shown)))
        size = ("unknowns" if names.count < self.n else "n", f"{names.count:,}")
        return [
            Table(f"{self._name or 'Problem'}: {form}", [size, *rows, ("randomness", randomness)])
        ]


def lcp_pair(x: Any) -> tuple[Array, Array]:
    """Return the z and w of an LCP from the x of its absolute value equation.

    Parameters
    ----------
    x : array_like
        A point of an LCP whose only bounds are z ≥ 0, or one such point in each row.

    Returns
    -------
    z, w : ndarray
        |x| + x and |x| − x, which solve the LCP if x is a root.

    Examples
    --------
    >>> print(*pysave.lcp_pair([0.5, -2]))
    [1. 0.] [0. 4.]
    """
    x = _arrays.real_array("x", x)
    return np.abs(x) + x, np.abs(x) - x


def data_of(problem: Any) -> Stated:
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem is of type {type(problem).__name__}. Give a pysave.Problem, "
            "from one of its constructors, pysave.from_pyomo or pysave.load."
        )
    return problem._data


def _described(M: Matrix) -> str:
    if identity_multiple(M) == 1:
        return "identity"
    if M.shape[0] <= 4:
        return f"[{', '.join(brief(row, 6) for row in dense(M))}]"
    return f"sparse, {nonzeros(M):,} entries" if sparse.issparse(M) else "dense"


def _entries(name: str, value: Any, count: int | None, each: str) -> Sequence[Any]:
    if value is None and count is not None:
        return [None] * count
    if not isinstance(value, list | tuple) and not (isinstance(value, np.ndarray) and value.ndim):
        raise InputError(
            f"{name} is of type {type(value).__name__}. Give a list, one entry for each {each}."
        )
    if count is not None and len(value) != count:
        hint = f", as in {name}=[...]" if count == 1 else ""
        raise InputError(
            f"{name} has {len(value)} entries, but {count} are needed. "
            f"Give a list with one entry for each {each}{hint}."
        )
    return list(value)


def _matrices(
    aligned: Alignment, name: str, value: Any, count: int, A: Matrix, zero: Matrix
) -> list[Matrix]:
    return [
        zero if M is None else like(A, aligned.matrix(f"{name}[{k}]", M, A.shape[0]))
        for k, M in enumerate(_entries(name, value, count, "component of ω"))
    ]


def _vectors(aligned: Alignment, name: str, value: Any, count: int, n: int) -> list[Array]:
    zero = np.zeros(n)
    return [
        zero if v is None else aligned.vector(f"{name}[{k}]", v, n)
        for k, v in enumerate(_entries(name, value, count, "component of ω"))
    ]
