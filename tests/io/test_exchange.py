"""Files of other programs, as their writers lay them out."""

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import pysave
from pysave import InputError
from pysave.io.arrays import _matlab
from pysave.io.arrays._market import is_harwell, read_harwell

SYMMETRIC = """\
A title
             4             1             1             2             0
RSA                        2             2             3             0
(16I5)          (16I1)          (1P,2D10.3)
    1    3    4
122
 4.000D+00-1.500D-01
 2.000-100
"""


def test_harwell_boeing_with_fields_that_touch():
    assert is_harwell(SYMMETRIC)
    assert read_harwell(SYMMETRIC).toarray().tolist() == [[4, -0.15], [-0.15, 2e-100]]
    with pytest.raises(InputError, match="cut short"):
        read_harwell(SYMMETRIC.removesuffix(" 2.000-100\n"))


@pytest.mark.parametrize("n", [1, 7, 120])
def test_harwell_boeing_from_scipy(n, tmp_path):
    rng = np.random.default_rng(n)
    M = sparse.csc_array(rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.3) + np.eye(n))
    io.hb_write(tmp_path / "M.hb", M)
    assert (read_harwell((tmp_path / "M.hb").read_text()) != M).nnz == 0


@pytest.mark.parametrize(
    ("kind", "body", "expected"),
    [
        ("matrix", "# rows: 2\n# columns: 2\n 1 2\n 3 4", [[1, 2], [3, 4]]),
        ("int32 matrix", "# ndims: 2\n 2 2\n 1\n 3\n 2\n 4", [[1, 2], [3, 4]]),
        ("diagonal matrix", "# rows: 2\n# columns: 2\n1\n4", [[1, 0], [0, 4]]),
        ("sparse matrix", "# nnz: 1\n# rows: 2\n# columns: 2\n1 2 5", [[0, 5], [0, 0]]),
        ("double_range", "# base, limit, increment\n1 5 2", [1, 3, 5]),
        ("scalar", "7", [[7]]),
    ],
)
def test_octave_text(kind, body, expected):
    data = f"# Created by Octave 7.3.0\n# name: A\n# type: {kind}\n{body}\n\n\n".encode()
    assert _matlab.is_octave(data)
    value = _matlab.read_variable(data, None, "A")
    assert (value.toarray() if sparse.issparse(value) else value).tolist() == expected


def test_a_sol_file_comes_under_the_limit_on_bytes(tmp_path, monkeypatch):
    model = pysave.build(pysave.Problem([[3]], [2]))
    (tmp_path / "big.sol").write_text("message\n" * 1000)
    monkeypatch.setenv("PYSAVE_MAX_BYTES", "4000")
    with pytest.raises(InputError, match="PYSAVE_MAX_BYTES"):
        pysave.load_solution(model, tmp_path / "big.sol")


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_a_label_that_pandas_saved_as_a_formula_is_its_text(engine, tmp_path):
    names = ["coal", "=A1", "=gas<oil"]
    with pd.ExcelWriter(tmp_path / "m.xlsx", engine=engine) as book:
        pd.DataFrame(np.eye(3), names, names).to_excel(book, sheet_name="M")
        pd.Series([-1, -2, -3], names)[::-1].to_excel(book, sheet_name="q")
    values = pysave.solve(pysave.load(tmp_path / "m.xlsx")).values
    assert values == pytest.approx({"coal": 1, "=A1": 2, "=gas<oil": 3})


def workbook(path, names, **sheets):
    eye, q = pd.DataFrame(np.eye(3), names, names), pd.Series([-1, -2, -3], names, name="q")
    with pd.ExcelWriter(path := path / "m.xlsx") as book:
        for name, frame in {"M": eye, "q": q[::-1], **sheets}.items():
            frame.to_excel(book, sheet_name=name, index=not isinstance(frame.index, pd.RangeIndex))
    eye.to_csv(path.with_name("M.csv"))
    q[::-1].to_csv(path.with_name("q.csv"))
    path.with_name("m.toml").write_text('M = "M.csv"\nq = "q.csv"')
    return path


@pytest.mark.parametrize("suffix", [".xlsx", ".toml"])
@pytest.mark.parametrize(
    "names", [["slack", "1", "2"], ["10", "11A", "12"], ["01067", "007", "12"], ["1e1", "2d1", "7"]]
)
def test_labels_that_look_like_numbers_keep_their_spelling(names, suffix, tmp_path):
    values = pysave.solve(pysave.load(workbook(tmp_path, names).with_suffix(suffix))).values
    assert values == pytest.approx(dict(zip(names, [1, 2, 3], strict=True)))


def test_a_bound_for_one_unknown_is_none_for_all(tmp_path):
    with pytest.raises(InputError, match="upper"):
        pysave.load(workbook(tmp_path, list("abc"), upper=pd.DataFrame({"b": [0.5]})))


def test_no_scenario_is_lost_without_a_word(tmp_path):
    table = pd.DataFrame({"name": ["low", "high", "average"], "b": [-4, -6, -5]})
    with pytest.warns(UserWarning, match="Read as data"):
        problem = pysave.load(path := workbook(tmp_path, list("abc"), scenarios=table))
    sweep = pysave.solve_scenarios(problem)
    assert sweep.scenario_names == tuple(table["name"])
    with pytest.raises(InputError, match="overwritten"):
        pysave.save_result(sweep, path, problem=problem)
    with pytest.warns(UserWarning, match="high has the probability 0"):
        pysave.load(
            workbook(tmp_path, list("abc"), scenarios=table.assign(probability=[0.5, 0, 0.5]))
        )
