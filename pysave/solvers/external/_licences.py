"""The four reasons for which a solver is unavailable, told apart by what it says."""

import re

from pysave._errors import SolverUnavailableError

_TOO_LARGE = (
    r"too large for|size.limit|too many rows|maximum length of nonlinear|exceed.*licen[cs]e"
)


def missing(name: str, remedy: str) -> SolverUnavailableError:
    return SolverUnavailableError(f"{name} is not installed. {remedy}.")


def refusal(name: str, said: str) -> SolverUnavailableError | None:
    """Return the error for a solver's complaint, if that is about its licence."""
    causes = {
        _TOO_LARGE: f"The model is too large for the licence of {name}. Use a full licence,",
        r"expired": f"The licence of {name} has expired. Renew it,",
        r"licen[cs]": f"{name} is installed but has no valid licence. Set one up,",
    }
    for pattern, cause in causes.items():
        for line in said.splitlines():
            if re.search(pattern, line, re.IGNORECASE):
                return SolverUnavailableError(
                    f"{cause} or choose ipopt, newton or scip. It said: {line.strip()[:300]}"
                )
    return None
