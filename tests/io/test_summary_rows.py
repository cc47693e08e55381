"""No row of a table is dropped or invented in silence."""

import warnings

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

import pysave
from pysave import InputError

ONE = "A = [[5]]\nb = [0]\n"
PROBLEMS = {
    "observations": ONE + "observations = {}\n[[omega]]\ncolumn = 'load'\nb = [1]",
    "values": ONE + "[[omega]]\ndistribution = 'discrete'\nb = [1]\nvalues = {}",
    "scenarios": ONE + "names = ['load']\nscenarios = {}",
}


def loaded(path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        problem = pysave.load(path)
    return problem, " ".join(str(warning.message) for warning in caught)


@pytest.fixture
def read(tmp_path):
    def read(rows, kind="observations", header="name,load\n", setting="", more=""):
        """Return the outcomes, from the roots of 5x − |x| = b, and the warnings."""
        (tmp_path / "t.csv").write_text(header + rows.replace("|", "\n"), encoding="utf-8")
        reference = f"{{ file = 't.csv'{setting} }}"
        (tmp_path / "p.toml").write_text(PROBLEMS[kind].format(reference) + more)
        problem, told = loaded(tmp_path / "p.toml")
        x = pysave.solve_scenarios(problem).x[:, 0]
        return (5 * x - abs(x)).round(6).tolist(), told

    return read


@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.parametrize("rows", ["min,10|likely,20|max,30", "S,10|E,20|N,30", "d1,10|d2,20|d3,30"])
def test_a_chance_sum_is_an_outcome(rows, kind, read):
    assert read(rows, kind) == ([10, 20, 30], "")


def test_a_sum_among_like_labels_gives_no_warning(read):
    assert read("day 1,1|day 2,2|day 3,4|day 4,7") == ([1, 2, 4, 7], "")


def test_a_scenario_named_average(read):
    rows = "very low,-10|low,-20|high,-40|very high,-50|average,-30"
    outcomes, told = read(rows, "scenarios")
    assert outcomes == [-10, -20, -40, -50]
    assert "row 6 'average'. If that is data, give totals = false" in told
    assert read(rows, "scenarios", setting=", totals = false") == ([-10, -20, -40, -50, -30], "")
    assert read("low,10|high,30|average,20", "scenarios")[0] == [10, 30, 20]


@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.parametrize("total", ["", "|Total,30", "|Total,60"])
def test_subtotals_are_told(total, kind, read):
    outcomes, told = read("Mon,1|Tue,2|Wed,3|Thu,4|Week 1,10|Mon,9|Tue,11|Week 2,20" + total, kind)
    assert outcomes == [1, 2, 3, 4, 10, 9, 11, 20]
    assert "rows 6 'Week 1', 9 'Week 2'. Remove it, or if it is data, give totals = false" in told
    assert ("summary: row 10 'Total'" in told) == bool(total)


@pytest.mark.parametrize("gap", ["", "|"])
def test_a_label_without_numbers_is_told(gap, read):
    assert "Prepared in May" in read(f"dry,1|wet,2|{gap}Prepared in May", "scenarios")[1]
    rows = f"dry,1,0.5|wet,2,0.5|{gap}Prepared in May"
    outcomes, told = read(rows, "scenarios", "name,load,probability\n")
    assert outcomes == [1, 2]
    assert "Left out as a note" in told


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("about 6.5|7|8", "about 6.5"),
        ("load|about 6.5|7|8", "about 6.5"),
        ("a,about 6.5|b,7|c,8", "about 6.5"),
        ("day,load|a,about 6.5|b,7|c,8", "about 6.5"),
        ("day,load|a,unknown|b,7|c,8", "unknown"),
        ("day,load|a,|b,7|c,8", "row 2"),
        ("load|<6|tbd|7|8", "tbd"),
        ("7|8||about 6.5", "6.5"),
        ("7|8|*6.5", "6.5"),
        ("a,7|b,8|Note: wet,6.5", "6.5"),
    ],
)
def test_words_in_place_of_an_outcome_are_told(text, cell, read):
    try:
        told = read(text, "values", "")[1]
    except InputError as error:
        told = str(error)
    assert cell in told


def test_plain_headings_and_notes_give_no_warning(read):
    assert read("Loads||day,load|a,7|b,8||Source: survey 2020", "values", "") == ([7, 8], "")
    assert read("load in 2030|7|8", "values", "", ", header = true") == ([7, 8], "")


@pytest.mark.parametrize(
    ("rows", "expected", "verdict"),
    [
        ("a,1|b,2|c,4||Razem,7", [1, 2, 4], "Left out"),
        ("a,1|b,3|Median,2", [1, 3], "Left out"),
        ("a,1|b,2|c,4|Razem,7", [1, 2, 4, 7], "Read as data"),
        ("Razem,7|a,1|b,2|c,4", [7, 1, 2, 4], "Read as data"),
        ("a,1|b,3|Max,3", [1, 3, 3], "Read as data"),
        ("a,1|b,2|c,4|Mean,7", [1, 2, 4, 7], "Read as data"),
    ],
)
def test_rows_in_doubt(rows, expected, verdict, read):
    outcomes, told = read(rows)
    assert outcomes == expected
    assert verdict in told


def test_a_summary_column(read):
    outcomes, told = read("1,2,4,7", "values", "a,b,c,Total\n")
    assert outcomes == [1, 2, 4]
    assert "summary: column 'Total'" in told
    outcomes, told = read("1,2,4,8", "values", "a,b,c,Total\n")
    assert outcomes == [1, 2, 4, 8]
    assert "column 'Total'. Remove it" in told


def test_the_probabilities_say_how_many_rows_are_outcomes(read):
    rows, more = "a,1|b,2|all,3", "\nprobabilities = [0.5, 0.25, 0.25]"
    outcomes, told = read(rows, "values", more=more)
    assert outcomes == [1, 2, 3]
    assert "Left out" not in told
    assert read(rows, "values", more="\nprobabilities = [0.5, 0.5]")[0] == [1, 2]


LABELS = "min max N S all total Total mean average sum likely base median count SD Week dry wet"


def random_rows(rng, width):
    """Return the labels and numbers of some data, and of the same with any true summaries."""
    count = int(rng.integers(2, 8))
    data = rng.integers(1, 6, (count, width)).astype(float)
    k = rng.choice([0, -1])
    if rng.integers(2):  # a chance agreement
        data[k] = rng.choice([np.sum, np.mean, np.max])(np.delete(data, k, 0), axis=0).round(2)
    labels = [f"r{i}" for i in range(count)]
    for i, word in enumerate(rng.choice(LABELS.split(), count, replace=False)):
        labels[i] = str(word) if rng.random() < 0.4 else labels[i]
    rows = list(zip(labels, data.tolist(), strict=True))
    extra = rng.integers(6)
    if extra == 0 and count > 3:
        rows.insert(3, ("Part 1", data[:3].sum(axis=0).tolist()))
    elif extra < 3:
        word, f = [("Total", np.sum), ("Mean", np.mean), ("Sum", np.sum)][rng.integers(3)]
        rows.insert(count * int(rng.integers(2)), (word, f(data, axis=0).round(3).tolist()))
    return data, rows


@pytest.mark.parametrize("kind", [*PROBLEMS, "row of values"])
def test_rows_differ_from_those_written_only_with_a_warning(kind, read):
    rng, quiet, told_of = np.random.default_rng(1), 0, 0
    for _ in range(120):
        data, rows = random_rows(rng, 1)
        try:
            if kind in PROBLEMS:
                outcomes, told = read("|".join(f"{label},{v}" for label, (v,) in rows), kind)
            else:
                header = ",".join(label for label, _ in rows) + "\n"
                outcomes, told = read(",".join(str(v) for _, (v,) in rows), "values", header)
        except InputError as error:
            outcomes, told = None, str(error)
        same = outcomes == data[:, 0].tolist()
        assert same or "totals = false" in told, rows
        quiet, told_of = quiet + (same and not told), told_of + (not same)
    assert min(quiet, told_of) > 10


def test_a_matrix_and_its_vector_differ_only_with_a_warning(tmp_path):
    rng, margins = np.random.default_rng(2), 0
    for _ in range(60):
        n = int(rng.integers(2, 6))
        table = rng.integers(1, 6, (n, n + 1))
        labels = rng.choice(sorted(set(LABELS.lower().split())), n, replace=False).tolist()
        A, b = table[:, :n], table[:, n]
        if summed := "total" not in labels and rng.integers(2):
            labels.append("Total")
            A, b = np.c_[A, A.sum(axis=1)], np.r_[b, b.sum()]
            A = np.r_[A, [A.sum(axis=0)]]
        book = openpyxl.Workbook()
        for name, header, rows in ("A", labels, A), ("b", ["load"], b[:, None]):
            sheet = book.create_sheet(name)
            sheet.append([None, *header])
            for label, row in zip(labels, rows.tolist(), strict=True):
                sheet.append([label, *row])
        book.save(tmp_path / "p.xlsx")
        problem, told = loaded(tmp_path / "p.xlsx")
        if summed or problem.n != n:
            assert "totals = false" in told, labels
        if problem.n == n:
            assert_allclose(np.c_[problem.at()[:2]], table)
            margins += summed
    assert margins > 15
