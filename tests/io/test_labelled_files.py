"""Labelled problems as pandas and spreadsheet users write them."""

import tomllib
import warnings
from itertools import zip_longest

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import pysave
from pysave import InputError, Problem
from pysave.io.arrays import _numpy, _read

WORDS = ["north", "Süd", "bus 7", "NA", "x1", "total", "source", "a,b", "2020 Q1", "max", "=A1"]
LABELS = [
    lambda rng, n: list(range(n)),
    lambda rng, n: list(range(1, n + 1)),
    lambda rng, n: rng.choice(range(100, 999), n, replace=False).tolist(),
    lambda rng, n: [f"node {k}" for k in range(n)],
    lambda rng, n: rng.choice(WORDS, n, replace=False).tolist(),
]


def through_pandas(rng, folder):
    """Write a random problem. Return its file, and its A, b and names in the order of A."""
    n = int(rng.integers(2, 8))
    labels, digits = LABELS[rng.integers(len(LABELS))](rng, n), rng.choice([0, 2, 8])
    numbers = (rng.normal(size=(n, n + 1)) * 10).round(digits).astype(float if digits else int)
    A = pd.DataFrame(numbers[:, :n], labels, labels)
    b = pd.Series(numbers[:, n], labels, name=rng.choice([None, "load"]))
    form = {"index": bool(rng.integers(2)), "header": bool(rng.integers(2))}
    rows, entries = A, b
    if form["index"]:
        A.index.name = b.index.name = rng.choice([None, "node"])
        entries = b.iloc[rng.permutation(n)]
        rows = A.iloc[rng.permutation(n)] if form["header"] else A
    if rng.integers(2):
        with pd.ExcelWriter(path := folder / "p.xlsx", engine="xlsxwriter") as book:
            book.book.strings_to_formulas = False
            rows.to_excel(book, sheet_name="A", **form)
            entries.to_excel(book, sheet_name="b", **form)
    else:
        style = [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}][rng.integers(3)]
        rows.to_csv(folder / "A.csv", **form, **style)
        entries.to_csv(folder / "b.csv", **form, **style)
        (path := folder / "p.toml").write_text("A = 'A.csv'\nb = 'b.csv'")
    named = any(form.values()) and labels != list(range(n))
    return path, A.to_numpy(), b.to_numpy(), tuple(map(str, labels)) if named else None


@pytest.mark.filterwarnings("ignore:.*read as data")
def test_what_pandas_writes_is_read_exactly_or_refused(tmp_path):
    rng, refusals = np.random.default_rng(0), []
    for _ in range(300):
        path, A, b, names = through_pandas(rng, tmp_path)
        try:
            problem = pysave.load(path)
        except InputError as error:
            refusals.append(str(error))
            continue
        assert_array_equal(problem.at()[0], A)
        assert_array_equal(problem.at()[1], b)
        assert problem.names == (names or Problem(A, b).names)
    assert len(refusals) < 15
    assert all("--" in text or "totals = false" in text for text in refusals)


M = [["", "Öl", "gas"], ["Öl", 2, 0.5], ["gas", 0, 4]]
q = [["", "q"], ["gas", -8], ["Öl", -5.5]]
SCENARIOS = [["name", "probability", "gas"], ["low", 0.25, -4], ["high", 0.75, -12]]
Z = [[2.5, 1], [2, 3]]  # of the two scenarios, from the triangular system


def workbook(path, **sheets):
    with pd.ExcelWriter(str(path)) as book:  # of a Path, pandas does not heed the extension
        for name, rows in sheets.items():
            pd.DataFrame(zip_longest(*rows)).T.to_excel(
                book, sheet_name=name, header=False, index=False
            )
    return path


def capitals(rows):
    return [[f" {c.upper()} " if isinstance(c, str) else c for c in row] for row in rows]


CHANGES = {
    "none": list,
    "capitals": capitals,
    "title": lambda rows: [["Market data"], [], *rows],
    "title with a year": lambda rows: [["Forecast for", 2030], [], *rows],
    "empty rows": lambda rows: [[], *(line for row in rows for line in (row, []))],
    "margin": lambda rows: [["", *row] for row in rows],
    "footnote": lambda rows: [*rows, [], ["Prepared in March 2030"], ["Source: survey; 2020"]],
    "notes": lambda rows: [
        [*row, note] for row, note in zip(rows, ["note", "", "ok"], strict=True)
    ],
}
ENCODINGS = [("utf-8", ",", "."), ("utf-16", "\t", "."), ("cp1252", ";", ","), ("cp850", ";", ".")]


def assert_market(problem):
    sweep = pysave.solve_scenarios(problem)
    assert [name.casefold() for name in problem.names] == ["öl", "gas"]
    assert [name.casefold() for name in sweep.scenario_names] == ["low", "high"]
    assert_allclose(sweep.z, Z)
    assert_allclose(problem.at()[1], [5.5, 10])


@pytest.mark.filterwarnings("ignore:.*(q|scenarios).*Left out as a (title|note).*20[23]0")
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("change", CHANGES)
def test_ordinary_variants_read_as_the_clean_files(change, tmp_path):
    clean = {"M": M, "q": q, "scenarios": SCENARIOS}
    for changed in [*clean, None]:
        tables = {k: CHANGES[change](t) if changed in (k, None) else t for k, t in clean.items()}
        if changed or change != "footnote":
            assert_market(pysave.load(workbook(tmp_path / "p.xlsx", **tables)))
        for code, separator, mark in ENCODINGS:
            for name, rows in tables.items():
                lines = (separator.join(str(c).replace(".", mark) for c in row) for row in rows)
                own = code if changed in (name, None) else "utf-8"
                (tmp_path / f"{name}.csv").write_text("\n".join(lines), encoding=own)
            (tmp_path / "p.toml").write_text("\n".join(f"{k} = '{k}.csv'" for k in tables))
            assert_market(pysave.load(tmp_path / "p.toml"))


def test_scenarios_of_an_ods_file_survive_saving(tmp_path):
    problem = pysave.load(workbook(tmp_path / "p.ods", M=M, Q=q, Scenarios=SCENARIOS))
    pysave.save(problem, tmp_path / "p.toml")
    assert_market(pysave.load(tmp_path / "p.toml"))


def test_named_scenario_tables_are_still_format_1(tmp_path):
    text = "A = [[5]]\n[[scenario]]\nname = 'dry'\nb = [4]\n[[scenario]]\nname = 'wet'\nb = [8]"
    (tmp_path / "p.toml").write_text(text)
    pysave.save(pysave.load(tmp_path / "p.toml"), again := tmp_path / "again.toml")
    assert tomllib.loads(again.read_text())["format"] == 1
    assert tuple(pysave.solve_scenarios(pysave.load(again)).scenario_names) == ("dry", "wet")


def test_a_gap_in_a_scenario_keeps_the_entry_and_bounds_go_by_label(tmp_path):
    scenarios = [["year", "gas", "öl"], [2030, -4, None], [2040, None, -3]]
    upper = [["gas", 1.5], ["Öl", "inf"]]
    path = workbook(tmp_path / "p.xlsx", M=M, q=q, scenarios=scenarios, upper=upper, lower=[[-9]])
    with pytest.warns(UserWarning, match="lower holds one number"):
        sweep = pysave.solve_scenarios(pysave.load(path))
    assert tuple(sweep.scenario_names) == ("2030", "2040")
    assert_allclose(sweep.z, [[2.5, 1], [1.125, 1.5]])


@pytest.mark.parametrize(
    ("sheets", "cause"),
    [
        ({"scenarios": [["name", "Öl", "gaz"], ["a", 1, 2]]}, "'gaz'. Did you mean 'gas'"),
        ({"scenarios": [["name", "gas"], ["a", 1], ["b", "#N/A"]]}, r"cell B3\) holds '#N/A'"),
        ({"scenarios": [["name", "gas"], ["a", 1], ["b", "=B2"]]}, "never computed"),
        ({"scenarios": [["name", "probability"], ["a", 1]]}, "one for each entry of q"),
        ({"q": [["Öl", 1], ["coal", 2]]}, "'coal'.*'gas'"),
        ({"q": [["Öl", 1], ["gas", 2], ["coal", 7]]}, "stray label 'coal'"),
    ],
)
def test_faults_of_a_workbook(sheets, cause, tmp_path):
    path = tmp_path / "p.xlsx"
    with pd.option_context("io.excel.xlsx.writer", "openpyxl"):
        workbook(path, **{"M": M, "q": q} | sheets)
    with pytest.raises(InputError, match=cause):
        pysave.load(path)


def test_a_sheet_that_looks_like_a_part_is_not_passed_over(tmp_path):
    path = workbook(tmp_path / "p.xlsx", M=M, q=q, bounds=[[1]], readme=[["hello"]])
    with pytest.warns(UserWarning, match="p.xlsx:bounds is not used") as caught:
        assert "sheets 'bounds', 'readme'" in pysave.load(path)._origin.note
    assert len(caught) == 1


def test_weights_count_only_if_the_problem_file_says_so(tmp_path):
    (tmp_path / "o.csv").write_text("day,load,Weight\nmon,4,1\ntue,8,3\n")

    def mean(observations):
        text = f"A = [[5]]\nb = [0]\nobservations = {observations}\n"
        (tmp_path / "p.toml").write_text(text + "[[omega]]\ncolumn = 'load'\nb = [1]")
        problem = pysave.load(tmp_path / "p.toml")
        assert tuple(pysave.solve_scenarios(problem).scenario_names) == ("mon", "tue")
        return problem.at()[1]

    with pytest.warns(UserWarning, match="'Weight' of o.csv is not used"):
        assert mean("'o.csv'") == 6
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert mean("{ file = 'o.csv', probability = 'weight' }") == 7
        assert mean("{ file = 'o.csv', probability = false }") == 6


def test_a_component_without_a_coefficient_is_told(tmp_path):
    (tmp_path / "p.toml").write_text("A = [[5]]\nb = [0]\n[[omega]]\ndistribution = 'expon'")
    with pytest.warns(UserWarning, match=r"\[\[omega\]\] 1 has no coefficient"):
        pysave.load(tmp_path / "p.toml")


@pytest.mark.parametrize(
    ("values", "probabilities"),
    [
        ("0\n4\n8", "0\n0.25\n0.75"),
        ("0\n4\n8", "0.25\n0.75"),
        ("4\n8", "0\n0.25\n0.75"),
        ("dry,4\nwet,8", "wet,0.75\ndry,0.25"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*header 0 that pandas writes")
def test_outcomes_and_probabilities_settle_each_other(values, probabilities, tmp_path):
    (tmp_path / "v.csv").write_text(values)
    (tmp_path / "p.csv").write_text(probabilities)
    law = "distribution = 'discrete'\nvalues = 'v.csv'\nprobabilities = 'p.csv'\nb = [1]"
    (tmp_path / "p.toml").write_text(f"A = [[5]]\nb = [0]\n[[omega]]\n{law}")
    assert pysave.load(tmp_path / "p.toml").at()[1] == 7


def test_the_file_beside_is_opened_once(tmp_path, monkeypatch):
    matrices = [sparse.eye_array(3) * k for k in range(2, 9)]
    pysave.save(Problem.from_scenarios(matrices, [[1, 2, 3]] * 7), tmp_path / "p.toml")
    calls = []
    for module, name in (_read, "read_bytes"), (_numpy, "arrays"):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda x, f=real: calls.append(f.__name__) or f(x))
    problem = pysave.load(tmp_path / "p.toml")
    assert calls == ["read_bytes", "read_bytes", "arrays"]
    assert [path.suffix for path in problem._origin.files] == [".toml", ".npz"]
