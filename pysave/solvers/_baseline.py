"""``solver="smoothing-gradient"``: the paper's Algorithm 1, step by step."""

from contextlib import suppress
from itertools import count

import numpy as np

from pysave._errors import positive, whole
from pysave.checks._outcome import Outcome, Stop
from pysave.linalg._matrices import Array
from pysave.solvers._request import Request

_DEFAULTS = {
    "rho": 0.5,
    "sigma": 0.5,
    "delta": 0.5,
    "gamma": 0.5,
    "mu0": 0.01,
    "epsilon": 1e-5,
    "max_iter": 10_000,
}


def run(request: Request) -> Outcome:
    settings = request.settings("smoothing-gradient", _DEFAULTS)
    rho, sigma, delta, gamma = (
        positive(name, settings[name], below=1) for name in ("rho", "sigma", "delta", "gamma")
    )
    mu, epsilon = positive("mu0", settings["mu0"]), positive("epsilon", settings["epsilon"])
    max_iter = whole("max_iter", settings["max_iter"], least=0)
    folded = request.instance.folded  # the same function as the sum (4.1), at less cost
    rows = folded.system.plain()
    A, B, b = rows.A, rows.B, rows.b
    At, Bt = A.T, B.T

    def residual(x: Array) -> Array:
        return A @ x - B @ np.sqrt(x * x + mu) - b

    x = request.start
    history, best, least = [], x, np.inf
    stop = Stop.INTERRUPTED
    with suppress(KeyboardInterrupt):
        for k in count():
            r = residual(x)
            f = r @ r
            gradient = 2 * (At @ r - x / np.sqrt(x * x + mu) * (Bt @ r))
            norm = float(np.linalg.norm(gradient))
            history.append((float(f) + folded.constant, norm, mu))
            request.report(k, history[-1][0], "smoothing gradient")
            if (exact := folded.objective(x)) < least:
                best, least = x, exact
            if norm <= epsilon:  # Step 1
                stop, best = Stop.CONVERGED, x
                break
            if k == max_iter or request.seconds_left() <= 0:
                stop = Stop.ITERATION_LIMIT if k == max_iter else Stop.TIME_LIMIT
                break
            alpha = 1.0
            while alpha > 0:  # Steps 2 and 3: the largest ρʲ that passes (4.2)
                r = residual(x - alpha * gradient)
                if r @ r - f <= -delta * alpha * norm**2:
                    break
                alpha *= rho if alpha > 1e-300 else 0
            if np.array_equal(x, step := x - alpha * gradient) or not alpha:
                stop = Stop.CONVERGED  # the step is below the rounding of x
                break
            x = step
            if norm < gamma * mu:  # Step 4
                mu *= sigma
    return Outcome(best, stop, history[-1][0] if history else None, len(history[1:]), history)
