"""Model files for other solvers."""

from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from pysave._errors import InputError
from pysave.bridge._components import refuse_others, uncollected
from pysave.io._files import PathLike, as_path, suffix_of
from pysave.io._gms import write_gms
from pysave.io._nl import write_nl


def export(model: Any, path: PathLike, *, labels: bool = False) -> None:
    """Write a Pyomo model as an AMPL ``.nl`` file or a GAMS ``.gms`` file.

    The model is left as it was. What the format cannot hold is restated or refused by name.

    Parameters
    ----------
    model : ConcreteModel
        From `build`, or your own.
    path : str or path
        Its extension chooses the format.
    labels : bool
        Whether to write the names of rows and columns beside a ``.nl`` file, as ``.row`` and
        ``.col``. A ``.gms`` file always has its names.

    Examples
    --------
    >>> from pathlib import Path
    >>> pysave.export(pysave.build(pysave.Problem([[3]], [2])), "model.nl", labels=True)
    >>> Path("model.col").read_text().split()
    ['x[0]']
    """
    path = as_path(path)
    suffix = suffix_of(path, (".nl", ".gms"))
    refuse_others(model, f"a {suffix} file", Complementarity, pyo.SOSConstraint)
    try:
        with uncollected():
            if suffix == ".nl":
                write_nl(model, path, labels)
            else:
                write_gms(model, path)
    except InputError:
        raise
    except (ValueError, RuntimeError, KeyError, ArithmeticError) as error:  # Pyomo's refusals
        cause = " ".join(str(error).split()).rstrip(".")
        raise InputError(f"A {suffix} file cannot hold the model: {cause}.") from None
