"""Reading .nl files. `python -m tests.io.test_nl_reader 20000` damages that many at random."""

import contextlib
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import pysave
from tests.modelling.spellings import Case
from tests.nonlinear.problems import PUBLISHED, REFERENCE, faults

SMOOTH = "sin cos tan sinh cosh tanh asin acos atan asinh atanh exp log log10 sqrt"
PYOMO = {name: getattr(pyo, name) for name in SMOOTH.split()} | {
    "acosh": lambda x: pyo.acosh(1 + x),
    "abs": lambda x: abs(x - 1),
    "floor": lambda x: pyo.floor(x + 2),
    "ceil": lambda x: pyo.ceil(x + 2),
    "quotient": lambda x: x / (1 + x),
    "powers": lambda x: x**3 + 2**x + x**x,
    "negation": lambda x: -(x * pyo.exp(-x)),
    "less": lambda x: pyo.Expr_if(x < 0.9, x**2, 3 * x),
    "at most": lambda x: pyo.Expr_if(x <= -0.9, 3 * x, x**2),
    "equal": lambda x: pyo.Expr_if(x == 7, 5 * x, x**2),
    "between": lambda x: pyo.Expr_if(pyo.inequality(-1, x, 1), x**2, 9),
}
# Those that only AMPL and JuMP write, in prefix notation, with their values at v0 = 0.5.
OTHERS = {
    "o1 n3 v0": 2.5,
    "o6 n3 v0": 2.5,
    "o6 v0 n3": 0,
    "o11 3 n2 v0 n1": 0.5,
    "o12 3 n-2 v0 s1": 1,
    "o35 o28 v0 n0 n2 n3": 2,
    "o35 o29 v0 n1 n2 n3": 3,
    "o35 o30 v0 n1 n2 l3": 2,
    "o35 o34 o22 v0 n1 n2 n3": 3,
    "o35 o20 o22 v0 n0 o22 v0 n1 n2 n3": 2,
    "o35 o70 3 o22 v0 n2 o22 v0 n1 o22 v0 n0 n2 n3": 3,
    "o35 o71 3 o22 v0 n-1 o22 v0 n0 o22 v0 n1 n2 n3": 2,
    "o35 o22 v0 n1 n2 o43 o16 v0": 2,
}


def by_hand(expression, defined=(), counts="0 0", discrete="0 0 0 0 0"):
    """Return the text of v0 = 0.5 and v1 = expression, with the constant objective of JuMP."""
    header = ["g3 1 1 0", "2 2 1 0 2", "1 1", "0 0", "1 0 0", counts, discrete, "2 0", "0 0"]
    lines = [*header, "0 0 0 0 0", *defined, "C0", *expression.split(), "C1", "n0", "O0 0", "n0"]
    lines += ["x1", "0 0.4", "r", "4 0", "4 0.5", "b", "3", "3", "k1", "1"]
    return "\n".join([*lines, "J0 1", "1 -1", "J1 1", "0 1", ""])


def solved(text, tmp_path):
    (path := tmp_path / "m.nl").write_bytes(text if isinstance(text, bytes) else text.encode())
    result = pysave.solve(pysave.load(path))
    assert result.status == "solved"
    return result.values


@pytest.mark.parametrize("labels", [False, True])
@pytest.mark.parametrize("name", PYOMO)
def test_every_operator_that_pyomo_writes(name, labels, tmp_path):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0.4), pyo.Var()
    m.inner = pyo.Expression(expr=PYOMO[name](m.x) + 2 * m.x + 1)
    m.outer = pyo.Expression(expr=m.inner**2 + m.inner - m.x)
    m.first = pyo.Constraint(expr=m.y == m.outer + pyo.atan(m.outer))
    m.second = pyo.Constraint(expr=2 * m.x == 1)
    m.write(str(path := tmp_path / "m.nl"), io_options={"symbolic_solver_labels": labels})
    assert "\nV" in path.read_text()
    m.x.value = 0.5
    expected = [0.5, pyo.value(m.outer + pyo.atan(m.outer))]
    values = pysave.solve(pysave.load(path)).values
    assert list(values) == (["x", "y"] if labels else ["x[0]", "x[1]"])
    assert list(values.values()) == pytest.approx(expected)


@pytest.mark.parametrize("expression", OTHERS)
def test_the_operators_of_other_writers(expression, tmp_path):
    assert solved(by_hand(expression), tmp_path)["x[1]"] == pytest.approx(OTHERS[expression])


@pytest.mark.parametrize("seed", range(20))
def test_random_models_come_back_with_their_answer(seed, tmp_path):
    case = Case(seed, curved=seed % 2)
    pysave.export(
        pysave.build(pysave.from_pyomo(case.model), "mcp"), tmp_path / "m.nl", labels=True
    )
    values = pysave.solve(pysave.load(tmp_path / "m.nl")).values
    for variable in case.model.component_data_objects(pyo.Var):
        variable.value = values.get(variable.name, variable.value)
    assert case.error() < 1e-6


@pytest.mark.parametrize("name", [*REFERENCE, *PUBLISHED][::3])
def test_nonlinear_models_come_back_with_an_answer(name, tmp_path):
    model = (REFERENCE | PUBLISHED)[name].at("own")
    pysave.export(model, tmp_path / "m.nl", labels=True)
    values = pysave.solve(pysave.load(tmp_path / "m.nl")).values
    for variable in model.component_data_objects(pyo.Var):
        variable.set_value(values.get(variable.name, variable.value), skip_validation=True)
    assert not faults(model)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_line_ends_comments_and_encodings(encoding, tmp_path):
    text = by_hand("o44 v0").replace("\n", "\t# größe\r\n")
    assert solved(text.encode(encoding), tmp_path)["x[1]"] == pytest.approx(math.exp(0.5))


def doubling(count):
    """Return defined variables of which each is the sum of the one before with itself."""
    lines = ["V2 0 0", "o41", "v0"]
    for k in range(2, count + 2):
        lines += [f"V{k + 1} 0 0", "o0", f"v{k}", f"v{k}"]
    return lines


def test_deep_and_shared_expressions(tmp_path):
    assert solved(by_hand("o16 " * 9000 + "o44 v0"), tmp_path)["x[1]"] == pytest.approx(
        math.exp(0.5)
    )
    value = solved(by_hand("v22", doubling(20)), tmp_path)["x[1]"]
    assert value == pytest.approx(2**20 * math.sin(0.5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("b3 1 1 0\n\0\1\2", "binary.*pysave_oopt g"),
        ("", "does not begin"),
        (by_hand("v0", discrete="0 1 0 0 0"), "integer variables"),
        (by_hand("f0 1 v0", counts="0 1"), "imported function"),
        (by_hand("v0").replace("O0 0\nn0", "O0 0\no5\nv0\nn2"), "objective"),
        (by_hand("v0") + "G0 1\n0 1\n", "objective"),
        (by_hand("o48 v0 v0"), "operator o48"),
        (by_hand("v7"), "Line 12 is 'v7'"),
        (by_hand("nnan"), "should hold a number"),
        (by_hand("v0").replace("4 0.5", "2 0.5"), "not square"),
        (by_hand("v0").replace("2 2 1", "9999999 2 1"), "shorter than its header"),
        (by_hand("v0").replace("2 2 1", "99999999999 2 1"), "PYSAVE_MAX_DIMENSION"),
        (by_hand("o54 999999999 v0"), "Line 13"),
        (by_hand("o16 " * 10**5 + "v0"), "depth of 10,001.*PYSAVE_MAX_NESTING"),
        (by_hand("v202", doubling(200)), "PYSAVE_MAX_OPERATIONS"),
    ],
    ids=lambda value: value[:20].split("\n")[0],
)
def test_what_is_refused(text, message, tmp_path):
    with pytest.raises(pysave.InputError, match=message):
        solved(text, tmp_path)


def sample(folder):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(initialize=1), pyo.Var(bounds=(0, 2.5)), pyo.Var()
    m.e = pyo.Expression(expr=pyo.exp(m.x) + 3 * m.y)
    m.a = Complementarity(expr=complements(m.x >= 0, m.e**2 + m.e >= 20.25))
    m.b = Complementarity(expr=complements(m.y, pyo.Expr_if(m.x <= 1, m.y, abs(m.z)) - 0.5))
    m.c = pyo.Constraint(expr=m.z == m.x / (1 + m.y) + pyo.sin(m.e) + 1.25 * m.y)
    pysave.export(m, path := Path(folder, "m.nl"))
    return path, path.read_text()


def test_no_cut_file_is_read(tmp_path):
    path, text = sample(tmp_path)
    for length in range(len(text)):
        path.write_text(text[:length])
        with pytest.raises(pysave.InputError):
            pysave.load(path)


def damage(folder, count):
    """Change lines at random. Each file must be solved, or refused with an InputError."""
    path, text = sample(folder)
    lines, slowest = text.splitlines(), 0
    odd = ["", "n1e400", "n-inf", "n0", "v99", "o54", "o12", "o3", "o22", "5 3 1", "4 inf", "0 2 1"]
    odd += ["V3 0 0", "S0 1 x", "-1", "9" * 30, "٣", "\0", "3", "2 inf", "0 inf", "h1:a", "L0"]
    for seed in range(count):
        rng, changed = np.random.default_rng(seed), lines.copy()
        for k in rng.integers(len(lines) - 3, size=rng.integers(1, 4)):
            line, other = changed[k], str(rng.choice(odd if rng.random() < 0.6 else lines))
            at = rng.integers(len(line) + 1)
            typo = line[:at] + str(rng.choice(list("0123459-. e"))) + line[at + 1 :]
            changed[k : k + 1] = ([other], [typo], [typo], [line, other], [])[rng.integers(5)]
        path.write_text("\n".join([*changed, ""]), encoding="utf-8")
        began = time.process_time()
        try:
            with contextlib.suppress(pysave.InputError):
                pysave.solve(pysave.load(path), options={"max_iter": 3}, solver="newton")
        except Exception as error:
            yield seed, repr(error)
        slowest = max(slowest, time.process_time() - began)
    if __name__ == "__main__":
        print(f"The slowest took {slowest:.2f} s.")


def test_damaged_files_raise_only_input_errors(tmp_path):
    assert not list(damage(tmp_path, 300))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for fault in damage(scratch, int(sys.argv[1])):
            print(*fault)
