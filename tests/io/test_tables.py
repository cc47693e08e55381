"""Text files and worksheets as people save them."""

import datetime
import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pysave import InputError
from pysave.io.arrays._spec import ArraySpec, Layout
from tests.io.reading import read_array

MATRIX = np.array([[2.5, -1, 1250], [0.25, 7, -3.5], [-4, 1000, 6.75]])
NAMES = ["Größe", "load b", "c"]
CASES = {
    "matrix": (MATRIX, ArraySpec("A", "matrix")),
    "column": (MATRIX[:, :1], ArraySpec("b", "vector", 3)),
    "row": (MATRIX[:1], ArraySpec("b", "vector", 3)),
    "observations": (MATRIX, ArraySpec("observations", "table", columns=tuple(NAMES))),
    "one observed column": (MATRIX[:, :1], ArraySpec("observations", "table", columns=("Größe",))),
}


def written(values, named, *, separator=",", spell=str, header=False, labels=None, **form):
    rows = [[spell(f"{v:g}") for v in row] for row in values]
    if named or header:
        names = NAMES if named or header is True else header
        rows.insert(0, [form.get("case", str)(name) for name in names[: values.shape[1]]])
    if labels:
        first = [form.get("corner", "")] * (len(rows) - len(values)) + labels[: len(values)]
        rows = [[label, *row] for label, row in zip(first, rows, strict=True)]
    if (separator.isspace() and separator != "\t") or form.get("quoted"):
        rows = [[f'"{c}"' if " " in c or form.get("quoted") else c for c in row] for row in rows]
    if form.get("margin"):
        blank = [""] * (len(rows[0]) + 3)
        rows = [blank, *(["", "", *row, ""] for row in rows), blank]
    lines = [*form.get("title", ()), *map(separator.join, rows)]
    return "".join(line + form.get("end", "\n") for line in lines).encode(form.get("code", "utf-8"))


def comma(text):
    return text.replace(".", ",")


FORMS = {
    "clean": {},
    "byte-order mark": {"code": "utf-8-sig"},
    **{code: {"code": code} for code in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{code: {"code": code, "header": True} for code in ("cp1252", "cp850", "mac_roman")},
    **{f"line end {end!r}": {"end": end} for end in ("\r\n", "\r", "\r\r\n")},
    "tabs": {"separator": "\t"},
    "spaces": {"separator": "   "},
    "comma and space": {"separator": ", "},
    "semicolons": {"separator": ";"},
    "semicolons, decimal commas": {"separator": ";", "spell": comma},
    "tabs, decimal commas": {"separator": "\t", "spell": comma},
    "spaces, decimal commas": {"separator": " ", "spell": comma},
    "quoted decimal commas": {"spell": comma, "quoted": True},
    "thousands": {"spell": lambda text: f"{float(text):,.2f}", "quoted": True},
    "declared separator": {"separator": ";", "title": ["sep=;"]},
    "Unicode minus": {"spell": lambda text: text.replace("-", "−")},
    "Fortran": {"spell": lambda text: f"{float(text):.5E}".replace("E", "D"), "separator": " "},
    "title": {"title": ["Results of run 3, 2024", ""]},
    "header": {"header": True},
    "title and header": {"title": ["Table 1"], "header": True},
    "comment": {"title": ["# 3 3", "% made by hand"]},
    "row labels": {"labels": ["Node 1", "Node 2", "Node 3"]},
    "labels and header": {"labels": ["a", "b", "c"], "header": True, "corner": "name"},
    "pandas": {"labels": ["0", "1", "2"], "header": ["0", "1", "2"]},
    "pandas, named columns": {"labels": ["0", "1", "2"], "header": True},
    "R": {"labels": ["1", "2", "3"], "header": True, "quoted": True},
    "margins": {"margin": True},
    "letter case": {"header": True, "case": lambda name: f" {name.upper()} "},
}


@pytest.fixture
def read(tmp_path):
    def read(content, kind="matrix", n=None, columns=(), name="data.CSV", **layout):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_array(name, ArraySpec("A", kind, n, columns, Layout.of(**layout)), tmp_path)

    return read


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_read_as_the_clean_one(form, case, read):
    values, wanted = CASES[case]
    content = written(values, bool(wanted.columns), **FORMS[form])
    result = read(content, wanted.kind, wanted.n, wanted.columns)
    assert_array_equal(result, values.ravel() if wanted.kind == "vector" else values)


@pytest.mark.parametrize(
    ("text", "kind", "n", "expected"),
    [
        ("0,1\n2,1\n5,1", "matrix", None, [[2, 1], [5, 1]]),
        ("0,2,1\n1,5,1", "matrix", None, [[2, 1], [5, 1]]),
        ("   0  1\n0  2  1\n1  5  1", "matrix", None, [[2, 1], [5, 1]]),
        ("0,1\n1,5", "matrix", None, [[0, 1], [1, 5]]),
        ("0\n4.0\n5.0", "vector", 2, [4, 5]),
        (",0\n0,4\n1,5", "vector", 2, [4, 5]),
        ("1,5\n2,5", "vector", 2, [1.5, 2.5]),
        ("1,5\n2", "vector", 2, [1.5, 2]),
        ("1,234", "vector", 2, [1, 234]),
        ("1/3,5\n2/3,7", "vector", 2, [5, 7]),
        ("1.5 €;(2 %)", "vector", 2, [1.5, -0.02]),
        ("a,b,sum\n1,2,3\n4,5,9", "matrix", None, [[1, 2], [4, 5]]),
        (",a,total\na,1,2\ntotal,4,5", "matrix", None, [[1, 2], [4, 5]]),
        (",0\ndry,4\nwet,5", "vector", None, [4, 5]),
        ("a,1\n# b,9\nc,2", "vector", None, [1, 2]),
        ("s1,1\ns2,2\ns3,4\ns4,5\nbase,3", "vector", None, [1, 2, 4, 5, 3]),
        ("s1,1\ns2,2\ns3,4\ns4,5\nYhteensä,12", "vector", None, [1, 2, 4, 5]),
        ("1\n" * 25 + "\n2\n", "vector", 26, [1] * 25 + [2]),
        ("1x,1y\n2,1\n5,1", "matrix", None, [[2, 1], [5, 1]]),
        ("The matrix of the frame\n2 1\n5 1", "matrix", None, [[2, 1], [5, 1]]),
        ("1 234,5;2", "vector", 2, [1234.5, 2]),
        ("1.234\n2.345", "vector", 2, [1.234, 2.345]),
        ('"two\nlines",b\n2,1\n5,1', "matrix", None, [[2, 1], [5, 1]]),
    ],
)
def test_the_expected_shape_settles_the_layout(text, kind, n, expected, read):
    assert_array_equal(read(text, kind, n), expected)


@pytest.mark.parametrize(
    ("text", "option", "expected"),
    [
        ("1,234\n5,678", {"decimal": "comma"}, [1.234, 5.678]),
        ("1,234\n5,678", {"decimal": "point"}, [1234, 5678]),
        ("1.234;5", {"decimal": "comma"}, [1234, 5]),
        ("0,5\n1,5", {"decimal": "comma"}, [0.5, 1.5]),
        ("2024\n4\n5", {"header": True}, [4, 5]),
        ("10 kV\n4\n5", {"header": True}, [4, 5]),
        ("101;4\n205;5", {"row_labels": True}, [4, 5]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(text, option, expected, read):
    with pytest.raises(InputError, match="--" + next(iter(option)).replace("_", "-")):
        read(text, "vector", 2)
    assert_array_equal(read(text, "vector", 2, **option), expected)


@pytest.mark.parametrize(
    ("text", "kind", "n", "cause"),
    [
        ("1,2,3\n4,,6\n7,8,9", "matrix", None, "Row 2, column 2 is empty"),
        ("1,2,3\n4,5\n7,8,9", "matrix", None, "Row 2, column 3 is empty"),
        ("1,2,3\n4,5,6\n7", "matrix", None, "Row 3, column 2 is empty"),
        (",2,3\n4,5,6\n7,8,9", "matrix", None, "Row 1, column 1 is empty"),
        ("1\t\t3\n4\t5\t6\n7\t8\t9", "matrix", None, "Row 1, column 2 is empty"),
        ("4\n\n5", "vector", 3, "Row 2, column 1 is empty"),
        ("2,x\n5,1", "matrix", None, "Row 1, column 2 holds 'x'"),
        ("2,1\n5,1_0", "matrix", None, "Row 2, column 2 holds '1_0'"),
        ("2,1\n5,1e999", "matrix", None, "Row 2, column 2"),
        ("NaN\n4\n5", "vector", 2, "Row 1, column 1 holds 'NaN'"),
        ("4\n#DIV/0!\n5", "vector", 2, "Row 2, column 1"),
        ("1+2j,1\n5,1", "matrix", None, "complex"),
        ("1,5;2.5", "vector", 2, "one decimal mark"),
        ("1,2,5\n2,1,4", "matrix", None, "2 x 3 numbers"),
        ("0\n4\n5", "vector", 2, "--header"),
        ("", "matrix", None, "no numbers"),
        ("node,load\n1,\n2,", "vector", 2, "Row 2, column 2 is empty"),
        ("node;u;v\n1;5;\n2;6;", "matrix", None, "Row 2, column 3 is empty"),
        ("1O\n4", "vector", 2, "Row 1, column 1 holds '1O'"),
        ("load\n10 kN\n4\n14", "vector", 2, "Row 2, column 1 holds '10 kN'"),
        ("2,1O\n5,1\n7,11", "matrix", None, "Row 1, column 2 holds '1O'"),
        ("a,ten\nb,4\nTotal,14", "vector", 2, "Row 3 sums up"),
        ("1\n" * 25 + "nan", "vector", 26, "Row 26, column 1 holds 'nan'"),
        ("i,j,value\n1,1,4\n1,1,5", "matrix", None, "Row 3 repeats a place"),
        ("load,node\n1.5 kN,1\n2.5 kN,2", "vector", 2, "only count the rows"),
        ("node,load\na,\nb,4", "vector", 2, "Row 2, column 2 is empty"),
    ],
)
def test_faults_are_located(text, kind, n, cause, read):
    with pytest.raises(InputError, match=f"data.CSV: .*{re.escape(cause)}"):
        read(text, kind, n)


def test_observations_ignore_other_columns(read):
    text = "Load\ndate,note,load,2\n2024-01-01,,1.5,7\n#2,n/a,2,8\n"
    assert_array_equal(read(text, "table", columns=("2", "LOAD")), [[7, 1.5], [8, 2]])
    with pytest.raises(InputError, match="Did you mean 'load'"):
        read(text, "table", columns=("laod",))
    with pytest.raises(InputError, match="Row 3, column 2 is empty"):
        read(text, "table", columns=("note",))
    assert_array_equal(read(text + "Total,,3.5,15", "table", columns=("load",)), [[1.5], [2]])
    with pytest.raises(InputError, match="Row 5 sums up"):
        read(text + "Total,,9,15", "table", columns=("load",))
    with pytest.raises(InputError, match="more cells than the header"):
        read("a,b\n1,5,2\n3,4", "table", columns=("a", "b"))
    with pytest.raises(InputError, match="Row 3, column 1 is empty"):
        read("a\n1\n\n2\n3", "table", columns=("a",))
    assert_array_equal(
        read("Спрос\n1\n2".encode("cp1251"), "table", columns=("спрос",)), [[1], [2]]
    )


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Stiffness"],
        [],
        [None, None, "u", "v"],
        [None, "a", 2, "1,5"],
        [None, "b", 5, 1],
    ):
        book.active.append(row)
    loads = book.create_sheet("Loads")
    for row in (["day", "Load", "sum"], *([datetime.date(2024, 1, k), k, "=B2"] for k in (4, 5))):
        loads.append(row)
    book.create_sheet("empty")
    book.save(tmp_path / "book.XLSX")

    def read(part, *wanted, **more):
        return read_array(f"book.XLSX{part}", ArraySpec("A", *wanted, **more), tmp_path)

    assert_array_equal(read(":sheet", "matrix"), [[2, 1.5], [5, 1]])
    assert_array_equal(read(":Sheet!C4:C5", "vector", 2), [2, 5])
    assert_array_equal(read(":Loads!A1:B3", "vector", 2), [4, 5])
    assert_array_equal(read(":Loads", "table", columns=("load",)), [[4], [5]])
    with pytest.raises(InputError, match=r"cell C2\) is empty.*formula"):
        read(":Loads", "table", columns=("sum",))
    with pytest.raises(InputError, match="Sheet, Loads"):
        read("", "matrix")


def test_worksheet_with_a_footnote_or_formulas_never_computed(tmp_path):
    def read(rows, part=""):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "b.xlsx")
        return read_array(f"b.xlsx{part}", ArraySpec("b", "vector", 2), tmp_path)

    assert_array_equal(read([[4], [5], [], ["Source: run 7"]]), [4, 5])
    with pytest.raises(InputError, match=r"cell B2\) is empty.*formula"):
        read([["node", "load"], [1, "=2*2"], [2, "=5"]])
    with pytest.raises(InputError, match=r"'kN'.*give its cells"):
        read(units := [[4, "kN"], [5, "kN"]])
    assert_array_equal(read(units, "!A1:A2"), [4, 5])


PIECES = [*'0123456789.,,;;\t \n\n\r-+eD"#%−x', "1,234", "nan", "\0", "%%MatrixMarket matrix "]


@settings(max_examples=400)
@given(
    st.binary(max_size=40)
    | st.lists(st.sampled_from(PIECES), max_size=25).map("".join).map(str.encode),
    st.sampled_from(
        [wanted for _, wanted in CASES.values()] + [ArraySpec("x", "table", columns=("x",))]
    ),
    st.sampled_from([Layout(), Layout(",", True, None), Layout(".", None, True)]),
)
def test_any_bytes_give_data_or_an_input_error(tmp_path, content, wanted, layout):
    (tmp_path / "data").write_bytes(content)
    try:
        result = read_array(
            "data", ArraySpec("A", wanted.kind, wanted.n, wanted.columns, layout), tmp_path
        )
    except InputError:
        return
    assert np.isfinite(result).all()
