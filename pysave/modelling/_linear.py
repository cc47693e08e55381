"""Linear forms in variables and kinks, whose coefficients may be functions of ω.

A form maps a key to a weight. The key is a column plus a factor times `FACTOR`, and column 0 is the
constant. A form is never changed once it is made.
"""

from typing import Any

Form = dict[int, float]

FACTOR = 2**32
_LARGE = 1e4  # a constant up to this leaves twelve digits of a term near 1
_SHOWN = 80  # characters of a term in a message


def total(*terms: tuple[float, Form]) -> Form:
    """Return the weighted sum of forms."""
    result: Form = {}
    for weight, form in terms:
        for key, value in form.items():
            result[key] = result.get(key, 0.0) + weight * value
    return result


def minus(first: Form, second: Form) -> Form:
    return total((1.0, first), (-1.0, second)) if second else first


def has_variables(form: Form) -> bool:
    return any(key % FACTOR for key in form)


def as_number(form: Form) -> float | None:
    """Return the value of a form that is certain and constant."""
    return None if any(form) else form.get(0, 0.0)


def constant_size(form: Form) -> tuple[bool, float]:
    """Return a key that sorts a form last if its constant is large, or may be."""
    return any(key and not key % FACTOR for key in form), max(abs(form.get(0, 0.0)), _LARGE)


def pruned(form: Form) -> Form:
    return {key: value for key, value in form.items() if value}


def shortened(node: Any) -> str:
    text = str(node)
    return text if len(text) <= _SHOWN else f"{text[:_SHOWN]}..."
