"""The options of ``SolverFactory("pysave")``, under pysave's names and under PATH's."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from pysave._errors import InputError, unknown, whole

_ARGUMENTS = {"tol": "tol", "convergence_tolerance": "tol", "time_limit": "time_limit"}
_ARGUMENTS |= {"timelimit": "time_limit", "seed": "seed"}
_ITERATIONS = "max_iter", "major_iteration_limit", "cumulative_iteration_limit"
_OUTPUT = "output", "output_major_iterations", "output_final_summary"
_KNOWN = (*_ARGUMENTS, *_ITERATIONS, *_OUTPUT, "logfile", "effort", "wantsol")
_SWITCH = dict.fromkeys(("yes", "true", "on", "1"), True)
_SWITCH |= dict.fromkeys(("no", "false", "off", "0"), False)
# These steer PATH's own algorithm, or parts of its log that pysave's lacks.
_STEERING = """
    chen_lambda crash_iteration_limit crash_merit_function crash_method crash_minimum_dimension
    crash_nbchange_limit crash_perturb crash_searchtype debug factorization_library_name
    factorization_method gradient_searchtype gradient_step_limit interrupt_limit
    lemke_rank_deficiency_iterations lemke_search_type lemke_start lemke_start_type
    linear_model_perturb maxfwd merit_function minor_iteration_limit nms
    nms_initial_reference_factor nms_maximum_watchdogs nms_memory_size nms_mstep_frequency
    nms_searchtype output_crash_iterations output_crash_iterations_frequency output_errors
    output_factorization_singularities output_final_degeneracy_statistics output_final_point
    output_final_point_statistics output_final_scaling_statistics output_final_statistics
    output_initial_point output_initial_point_statistics output_initial_scaling_statistics
    output_initial_statistics output_linear_model output_major_iterations_frequency
    output_maximum_zero_listing output_minor_iterations output_minor_iterations_frequency
    output_model_statistics output_options output_preprocess output_preprocess_level
    output_restart_log output_time output_warnings preprocess proximal_initial_maximum
    proximal_perturbation restart_limit return_best_point sideineq sqwarn statusfile
"""
_IDLE = _STEERING.split()


class Options(NamedTuple):
    settings: dict[str, Any]  # the arguments of `solve`
    shown: bool | None  # whether the log goes to the screen, if an option says so
    iterations: bool  # whether the log has a line for each
    summary: bool  # whether it ends with the result
    logfile: Any

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """A number may come as text, as it does from a command line."""
        options = {str(name).lower(): value for name, value in given.items() if value is not None}
        for name in options:
            if name not in (*_KNOWN, *_IDLE):
                raise unknown("option of pysave", name, (*_KNOWN, *_IDLE))
        if idle := [name for name in options if name in _IDLE]:
            message = f"These options of PATH have no effect in pysave: {', '.join(idle)}."
            warnings.warn(message, stacklevel=4)
        settings = {key: _number(options[k]) for k, key in _ARGUMENTS.items() if k in options}
        search = {"effort": _number(options["effort"])} if "effort" in options else {}
        if limits := [_count(name, options[name]) for name in _ITERATIONS if name in options]:
            search["max_iter"] = min(limits)
        if search:
            settings |= {"solver": "newton", "options": search}
        shown, lines, summary = (_switch(name, options.get(name)) for name in _OUTPUT)
        return cls(
            settings, shown, lines is not False, summary is not False, options.get("logfile")
        )


def _number(value: Any) -> Any:
    for kind in (int, float) if isinstance(value, str) else ():
        with suppress(ValueError):
            return kind(value)
    return value


def _count(name: str, value: Any) -> int:
    number = _number(value)  # such as 1e5
    return whole(
        name, int(number) if type(number) is float and number % 1 == 0 else number, least=0
    )


def _switch(name: str, value: Any) -> bool | None:
    if value is not None and str(value).lower() not in _SWITCH:
        raise InputError(f"{name} is {value!r}. Give 'yes' or 'no'.")
    return None if value is None else _SWITCH[str(value).lower()]
