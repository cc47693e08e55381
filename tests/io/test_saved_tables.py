"""The files in tests/io/tables, which pandas, R, Octave, XlsxWriter and LibreOffice saved."""

import json
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import pysave
from pysave import InputError
from tests.oracles import ROOT

TABLES = ROOT / "tests/io/tables"
A = np.array([[4.5, -1.25, 0.5], [-1.5, 7.75, 2], [0.25, -2, 6.125]])
b = [1.5, -2.25, 3.75]
NODES = ("north", "south", "east")


@pytest.fixture
def load(tmp_path):
    def load(A="plain_A.csv", b="plain_b.csv", more=""):
        (tmp_path / "p.toml").write_text(f"{more}\nA = '{TABLES / A}'\nb = '{TABLES / b}'")
        return pysave.load(tmp_path / "p.toml")

    return load


def assert_states(problem, A, b):
    assert_allclose(sparse.csr_array(problem.at()[0]).toarray(), A, rtol=1e-15)
    assert_array_equal(problem.at()[1], b)


def outcomes(problem):
    """Return the values of b, from the roots of 5x − |x| = b."""
    return 4 * pysave.solve_scenarios(problem).x[:, 0]


PAIRS = {
    "plain_A.csv": (A, "plain_b.csv", b),
    "lab_A.csv": (A, "lab_b_sorted.csv", b),
    "tot_All_A.csv": (A, "tot_All_b.csv", b),
    "pd_int_A.csv": ([[4, -1, 0], [-2, 7, 2], [1, -3, 6]], "pd_int_b.csv", [5, 8, 13]),
    "matlab_scale.txt": (1000 * A, "R_f_tab_b.txt", b),
    "triplet3.csv": (np.diag(np.diag(A)), "cols.xlsx:load", b),
    "triplet9.csv": (A, "paren.csv", b),
    "ids_A.csv": (A, "dollar.csv", b),
    "footnote.csv": (A, "pct.csv", [0.15, 0.225, 0.37]),
    "notes.csv": (A, "plain_b.csv", b),
    "inlinecomment.txt": (A, "b_money_first.csv:load", [1.5, 2.25, 3.75]),
    "frac.csv": ([[4, 1 / 2, 0], [1 / 3, 5, 1], [0, 1 / 4, 6]], "cols.xlsx:S:cap", [9, 9, 9]),
}


@pytest.mark.filterwarnings("ignore:tot_All.*Left out as a summary")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PAIRS)
def test_pairs(name, load):
    matrix, other, vector = PAIRS[name]
    assert_states(load(name, other), matrix, vector)


@pytest.mark.filterwarnings("ignore:tot_All.*Left out as a summary")
def test_labels_become_names(load):
    assert load("lab_A.csv", "lab_b_sorted.csv").names == NODES
    assert load("tot_All_A.csv", "tot_All_b.csv").names == NODES
    assert load("ids_A.csv").names == ("101", "108", "115")
    assert load("pd_int_A.csv", "pd_int_b.csv").names == ("x[0]", "x[1]", "x[2]")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "matrix", "vector", "B"),
    [
        ("lab_order.xlsx", A, b, 1),
        ("pd_noindex.xlsx", A, b, 1),
        ("AbB.xlsx", A, b, 2),
        ("old.xls", [[4]], [4], 1),
    ],
)
def test_workbooks(name, matrix, vector, B):
    assert_states(problem := pysave.load(TABLES / name), matrix, vector)
    assert_array_equal(problem.at()[2], B * np.eye(len(vector)))


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"b": "id_value_b.csv"}, "may be 10 or 1.1. Give --decimal"),
        ({"A": "de_A.csv", "b": "de_thousands_b.csv"}, "may be 1.5 or 1500. Give --decimal"),
        ({"b": "b_money_first.csv"}, "3 x 2 numbers.*FILE:load"),
        ({"A": "pd_3x2_index.csv"}, "3 x 2 numbers"),
    ],
)
def test_two_readings_are_refused(files, cause, load):
    with pytest.raises(InputError, match=cause):
        load(**files)


def test_the_option_settles_them(load):
    assert_states(load(b="id_value_b.csv", more="decimal = 'point'"), A, [10, 20, 30])
    german = load("de_A.csv", "de_thousands_b.csv", "decimal = 'comma'")
    assert_array_equal(german.at()[1], [1500, 2250, 750])


@pytest.mark.parametrize("files", [{"b": "b_short_header0.csv"}, {"A": "pd_2x3_noindex.csv"}])
def test_labels_that_may_fill_a_missing_row_are_told(files, load):
    with pytest.warns(UserWarning, match="Row 1 may be data, or the header 0"):
        load(**files)
    with warnings.catch_warnings(action="error"):
        load(**files, more="header = false")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("xlsxwriter_formula.xlsx", r"cell B1\).*never computed"),
        ("oct_bin.mat", "Octave's own.*-v7"),
    ],
)
def test_refused_files(name, cause):
    with pytest.raises(InputError, match=cause):
        pysave.load(TABLES / name)


@pytest.mark.filterwarnings("ignore:o_(summary|total).*Left out as a summary")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["summary_block", "total_top", "hashid", "lastnote", "foot"])
def test_observations(name):
    assert_allclose(outcomes(pysave.load(TABLES / f"o_{name}.toml")), [1.5, 2.5, 3.25, 4])


def test_a_bare_0_above_the_outcomes_is_told():
    with pytest.warns(UserWarning, match="header 0 that pandas writes.*--header"):
        pysave.load(TABLES / "values_pandas.toml")


def test_observations_from_r():
    assert_allclose(outcomes(pysave.load(TABLES / "R_obs.toml")), [1.5, 2.5, 3.25])


def test_a_setting_for_one_file(tmp_path):
    with pytest.warns(UserWarning, match="vals_plain.csv: header = true leaves out .* holds 10"):
        pysave.load(TABLES / "header_eats_value.toml")
    for name, header in ("vals_plain.csv", "false"), ("v_pd.csv", "true"):
        (tmp_path / "p.toml").write_text(
            "header = true\nA = [[5]]\nb = [0]\n[[omega]]\ndistribution = 'discrete'\nb = [1]\n"
            f"values = {{ file = '{TABLES / name}', header = {header} }}"
        )
        with warnings.catch_warnings(action="error"):
            assert_allclose(outcomes(pysave.load(tmp_path / "p.toml")), [10, 20, 30])


def test_octave_and_harwell_boeing(load):
    assert_states(pysave.load(TABLES / "oct_default.mat"), A, b)
    assert_array_equal(pysave.load(TABLES / "oct_logical.mat").at()[0].toarray(), np.eye(3))
    assert_states(load("A.hb"), A, b)


def test_printed_json_is_a_result_and_a_start(cli):
    path = TABLES / "json_stdout.json"
    x = json.loads(path.read_text())["x"]
    assert pysave.load_result(path).x.tolist() == x
    files = "--A", TABLES / "plain_A.csv", "--b", TABLES / "plain_b.csv"
    assert json.loads(cli("solve", *map(str, files), "--x0", str(path), "--json")[1])["x0"] == x
