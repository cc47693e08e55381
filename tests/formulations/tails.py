"""Random problems in two unknowns, and their least tail loss by a fine grid with a polish."""

import numpy as np
from scipy import optimize

import pysave


def tail_loss(X, A, B, b, level):
    """Sort equally likely losses, and average the worst. Each row of X is a point."""
    L = ((np.einsum("sij,pj->psi", A, X) - np.einsum("sij,pj->psi", B, abs(X)) - b) ** 2).sum(2)
    if level is None:
        return L.max(axis=1)
    share = (1 - level) * len(b)
    return -np.sort(-L, axis=1) @ np.clip(share - np.arange(len(b)), 0, 1) / share


def random_case(seed):
    """Return a problem, with affine or listed data in turn, and the A, B and b of each outcome."""
    rng = np.random.default_rng(seed)
    omega = rng.standard_normal((rng.integers(3, 12), 2))
    (A, *dA), (b, *db) = rng.standard_normal((3, 2, 2)), rng.standard_normal((3, 2))
    As, bs = A + np.tensordot(omega, dA, 1) / 2, b + omega @ db / 2
    if seed % 2:
        problem = pysave.Problem.from_scenarios(As, bs)
    else:
        dA, db = np.array(dA) / 2, np.array(db) / 2
        problem = pysave.Problem.affine(
            A, b, dA=list(dA), db=list(db), omega=pysave.Discrete(omega)
        )
    return problem, (As, np.broadcast_to(np.eye(2), As.shape), bs)


def least_on_grid(data, level, points):
    side = np.sinh(np.linspace(-3.5, 3.5, points))
    grid = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    values, least = tail_loss(grid, *data, level), np.inf
    for signs in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        start = grid[np.where((grid * signs >= 0).all(axis=1), values, np.inf).argmin()]
        found = optimize.minimize(
            lambda x: tail_loss(x[None], *data, level)[0],
            start,
            method="Nelder-Mead",
            options={"xatol": 1e-9, "fatol": 1e-12},
        )
        least = min(least, found.fun)
    return least
