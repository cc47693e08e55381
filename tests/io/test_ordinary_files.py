"""Tables with several levels of labels, gaps for no bound, units, and other spellings."""

import subprocess
import warnings
from zipfile import ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pysave
from pysave import InputError
from tests.io import releases

INF = np.inf
ENGINES = {"xlsx": "openpyxl", "ods": "odf"}
OUTCOMES = "A = [[5]]\nb = [0]\n[[omega]]\ndistribution = 'discrete'\nb = [1]\nvalues = 't.csv'"
JOINT = (
    "A = [[5]]\nb = [0]\n[[omega]]\njoint = 'j'\nb = [1]\n[[omega]]\njoint = 'j'\nb = [1]\n"
    "[joint.j]\ndistribution = 'discrete'\nvalues = 't.csv'"
)
OBSERVED = "A = [[5]]\nb = [0]\nobservations = '{}'\n[[omega]]\ncolumn = 'load'\nb = [1]"
SCENARIOS = "M = 'identity'\nq = [1, 2]\nnames = ['oil', 'gas']\nscenarios = '{}'"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def load(tmp_path):
    def load(text, **tables):
        for name, content in tables.items():
            (tmp_path / f"{name}.csv").write_text(content, encoding="utf-8")
        (tmp_path / "problem.toml").write_text(text)
        return pysave.load(tmp_path / "problem.toml")

    return load


def outcomes(problem):
    """Return the values of b, which are positive, from the roots of 5x − |x| = b."""
    return 4 * pysave.solve_scenarios(problem).x[:, 0]


def save_sheet(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "csv"])
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(
    "levels",
    [[["n", "s"], ["oil", "gas"]], [["n", "s"], [2030, 2040]], [[1, 2], ["a"], [7, 8, 9]]],
)
def test_a_multiindex_of_pandas(levels, named, suffix, load, tmp_path):
    index = pd.MultiIndex.from_product(levels, names=list("uvw")[: len(levels)] if named else None)
    rng, n = np.random.default_rng(0), len(index)
    A = pd.DataFrame(rng.normal(size=(n, n)).round(3), index, index)
    b = pd.Series(rng.normal(size=n).round(3), index)
    if suffix == "csv":
        problem = load("A = 'A.csv'\nb = 'b.csv'", A=A.to_csv(), b=b[::-1].to_csv())
    else:
        with pd.ExcelWriter(path := tmp_path / f"p.{suffix}", ENGINES[suffix]) as book:
            A.to_excel(book, sheet_name="A")
            b[::-1].to_excel(book, sheet_name="b")
        problem = pysave.load(path)
    assert_array_equal(problem.at()[0], A)
    assert_array_equal(problem.at()[1], b)
    assert problem.names == tuple(",".join(map(str, label)) for label in index)


def test_scenarios_with_two_levels_of_names(load, tmp_path):
    index = pd.MultiIndex.from_product([["dry", "wet"], [2030, 2040]], names=["weather", "stage"])
    pd.DataFrame({"gas": [-1, -2, -4, -8]}, index).to_excel(tmp_path / "s.xlsx")
    sweep = pysave.solve_scenarios(load(SCENARIOS.format("s.xlsx")))
    assert tuple(sweep.scenario_names) == ("dry,2030", "dry,2040", "wet,2030", "wet,2040")
    assert_allclose(sweep.z[:, 1], [1, 2, 4, 8])


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "csv"])
@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("upper", [[0.1, INF], [INF, 0.1], [1, INF, 3], [1, 2, INF], [INF, 2, INF]])
def test_a_blank_is_no_bound(upper, header, index, suffix, load, tmp_path):
    n, names = len(upper), ["oil", "gas", "coal"][: len(upper)]
    column = pd.Series(upper, names).replace(INF, np.nan)[:: -1 if index else 1]
    form, path = {"index": index, "header": header}, tmp_path / f"upper.{suffix}"
    if suffix == "csv":
        column.to_csv(path, **form)
    else:
        column.to_excel(path, engine=ENGINES[suffix], **form)
    problem = load(f"M = 'identity'\nq = {[-9] * n}\nnames = {names}\nupper = '{path.name}'")
    assert_allclose(pysave.solve(problem).z, np.minimum(upper, 9))


@pytest.mark.parametrize("rows", [[[None], [-1]], [["a", "b"], [None, -1]], [["b", -1], ["a"]]])
def test_a_blank_is_no_lower_bound(rows, load, tmp_path):
    save_sheet(tmp_path / "l.xlsx", rows)
    with warnings.catch_warnings(action="ignore"):
        problem = load("M = 'identity'\nq = [9, 9]\nnames = ['a', 'b']\nlower = 'l.xlsx'")
    assert_allclose(pysave.solve(problem).z, [-9, -1])


def test_a_lone_bound_serves_all_with_a_warning_and_a_formula_is_no_blank(load, tmp_path):
    text = "M = 'identity'\nq = [-9, -9]\nupper = 'u.xlsx'"
    save_sheet(tmp_path / "u.xlsx", [[0.1]])
    with pytest.warns(UserWarning, match="taken for all unknowns"):
        assert_allclose(pysave.solve(load(text)).z, [0.1, 0.1])
    save_sheet(tmp_path / "u.xlsx", [[0.1], ["=A1"]])
    with pytest.raises(InputError, match="never computed"):
        load(text)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_the_label_1_10_is_not_1_1(suffix, load, tmp_path):
    names = [f"1.{k}" for k in range(1, 31)]
    tables = {
        "M": pd.DataFrame(np.diag(np.arange(1.0, 31)), names, names),
        "q": pd.Series(-(np.arange(1.0, 31) ** 2), names)[::-1],
        "scenarios": pd.DataFrame({"1.10": [-5, -20]}, ["low", "high"]),
    }
    for name, table in tables.items():
        (table.to_csv if suffix == "csv" else table.to_excel)(tmp_path / f"{name}.{suffix}")
    problem = load("\n".join(f"{name} = '{name}.{suffix}'" for name in tables))
    assert problem.names == tuple(names)
    assert_allclose(pysave.solve_scenarios(problem).z[0], [*range(1, 10), 0.5, *range(11, 31)])


@pytest.mark.parametrize("units", ["-,-,-", ",-,-", "-,MW,-", ",[-],[kg]"])
def test_a_row_of_units(units, load):
    A = f"name,a,b\n{units}\na,2,1\nb,5,7"
    with warnings.catch_warnings(action="ignore"):
        assert_array_equal(load("A = 'A.csv'\nb = [1, 2]", A=A).at()[0], [[2, 1], [5, 7]])
    with pytest.warns(UserWarning, match="units"):
        problem = load(OBSERVED.format("t.csv"), t=f"day,load,wind\n{units}\nmon,4,1\ntue,8,3")
    assert_allclose(outcomes(problem), [4, 8])


def test_a_dash_in_a_labelled_row_is_no_unit(load):
    with pytest.raises(InputError, match="holds '-'"):
        load(OBSERVED.format("t.csv"), t="day,load\nmon,-\ntue,8\nwed,3")


def test_a_sheet_of_words_beside_the_table(load, tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"About": ["Loads of 2030"]}).to_excel(book, sheet_name="Read me", index=False)
        pd.DataFrame({"load": [4, 8]}).to_excel(book, sheet_name="Data")
    assert_allclose(outcomes(load(OBSERVED.format("t.xlsx"))), [4, 8])


def test_a_summary_settles_the_decimal_mark(load):
    with pytest.warns(UserWarning, match="Mean"):
        problem = load(OBSERVED.format("t.csv"), t="day;load\na;1\nb;2\nc;2\nMean;1,667")
    assert_allclose(outcomes(problem), [1, 2, 2])


def test_prices_beside_a_count_and_equal_rows_keep_their_reading(load):
    with warnings.catch_warnings(action="ignore"):
        assert_allclose(outcomes(load(OUTCOMES, t="$5;1\n$10;2")), [1, 2])
        assert_allclose(outcomes(load(OUTCOMES, t="all;3\nlow;3\nlikely;3")), [3, 3, 3])


def test_full_width_digits(load):
    problem = load("A = 'A.csv'\nb = 'b.csv'", A="１２,－１．５\n５０％,７", b="４\n１ｅ２")
    assert_array_equal(problem.at()[0], [[12, -1.5], [0.5, 7]])
    assert_array_equal(problem.at()[1], [4, 100])


def test_a_word_and_a_decimal_comma(load):
    assert_allclose(outcomes(load(OUTCOMES, t="min 0,94\nlikely 1,5\nmax 2,25")), [0.94, 1.5, 2.25])
    assert_allclose(outcomes(load(OUTCOMES, t="dry 1,05\nwet 2,5")), [1.05, 2.5])
    assert_allclose(outcomes(load(OUTCOMES, t="node 0,94\nnode 1,5")), [94, 5])
    with pytest.warns(UserWarning, match="--decimal comma"):
        assert_allclose(outcomes(load(OUTCOMES, t="bus 7,4\nline 3,5")), [4, 5])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('office:value-type="string" office:string-value=""><text:p>#DIV/0!</text:p>', "#DIV/0!"),
        ('office:value-type="float" office:value="0"><text:p>#DIV/0!</text:p>', "#DIV/0!"),
        ('office:value-type="string"><text:p>Err:502</text:p>', "not a finite"),
        (">", "never computed"),
    ],
)
def test_an_ods_file_that_ends_in_an_error(content, cause, load, tmp_path):
    pd.DataFrame({"load": [4, 8]}).to_excel(tmp_path / "clean.ods", index=False, engine="odf")
    cell = f'<table:table-cell table:formula="of:=1/0" {content}</table:table-cell>'
    end, row = b"</table:table>", f"<table:table-row>{cell}</table:table-row>".encode()
    with ZipFile(tmp_path / "clean.ods") as old, ZipFile(tmp_path / "t.ods", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(end, row + end))
    with pytest.raises(InputError, match=rf"cell A4\).*{cause}"):
        load(OBSERVED.format("t.ods"))


@pytest.mark.parametrize(
    ("text", "table"),
    [
        (SCENARIOS.format("t.csv"), "name,gas\ndry,-4\n,-5\nwet,-7"),
        (OBSERVED.format("t.csv"), "day,load\ndry,4\n,5\nwet,7"),
        (OUTCOMES, "dry,4\n,5\nwet,7"),
    ],
)
def test_one_scenario_without_a_name(text, table, load):
    with warnings.catch_warnings(action="ignore"):
        problem = load(text, t=table)
    assert tuple(pysave.solve_scenarios(problem).scenario_names) == ("dry", "1", "wet")


def test_outcomes_that_begin_with_a_bare_0_are_data(load):
    with pytest.warns(UserWarning, match="header 0 that pandas writes"):
        assert_allclose(outcomes(load(OUTCOMES, t="0\n10\n20")), [0, 10, 20], atol=1e-12)


@pytest.mark.parametrize("table", ["1/3,2/3\n1,2\n4,8", "1/3,1,2\n2/3,4,8", "$5,1,2\n$9,4,8"])
def test_labels_that_look_like_fractions_or_money(table, load):
    with pytest.warns(UserWarning, match="read as labels|as a heading"):
        assert_allclose(outcomes(load(JOINT, t=table)), [3, 12])


def test_what_a_release_read_rightly_keeps_its_reading(tmp_path):
    for release in releases.RELEASES:
        command = ["git", "cat-file", "-e", release]
        try:
            subprocess.run(command, cwd=releases.ROOT, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("the history of the releases is absent")
    tally, broken = releases.compare(40, tmp_path)
    assert min(tally.values()) > 10
    assert not broken
