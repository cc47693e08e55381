import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import pysave
from pysave import Discrete, InputError, Problem
from pysave.library import example, family

FORMAT_1 = Path(__file__).with_name("format_1")
BASE = "A = [[3, 0], [1, 4]]\nb = [2, 4]\n"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "p.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return pysave.load(tmp_path / "p.toml")

    return load


def assert_same_arrays(first, second):
    for P, Q in zip(first, second, strict=True):
        assert sparse.issparse(P) == sparse.issparse(Q)
        assert_array_equal(*(M.toarray() if sparse.issparse(M) else M for M in (P, Q)))


def test_format_1_problem_opens():
    A, b, B = pysave.load(FORMAT_1 / "problem.toml").mean().at()
    assert_allclose(A, [[6, 0.5], [-1, 7]])
    assert_allclose(b, [3 + 1 + 3 + 10, 4 + 1 + 3 + 20])
    assert_allclose(B, [[1, 1], [0, 1]])
    saved = pysave.load(FORMAT_1 / "saved.toml")
    assert_array_equal(saved.at(1)[0].toarray(), [[6, 0], [2, 8]])
    assert_allclose(saved.mean().at()[1], [4.25, 7.75])


def test_format_1_result_opens_whole():
    result = pysave.load_result(FORMAT_1 / "result.json")
    assert result.status is pysave.Status.SOLVED
    assert_allclose(result.x, [1, 3])
    stored = json.loads((FORMAT_1 / "result.json").read_text())
    assert stored.items() <= ({"format": 1} | result.to_dict()).items()


LAWS = [
    (stats.uniform(0.1, 0.7), 1),
    (stats.uniform(1e9, 0.1), 1),
    (stats.norm([1, 2], 3), 2),
    (stats.beta(2, b=5, scale=3), 1),
    (stats.hypergeom(20, 7, 12), 1),
    (stats.poisson(3), 1),
    (stats.expon, 1),
    (stats.Normal(mu=1, sigma=2), 1),
    (stats.Uniform(a=1, b=4), 1),
    (2 * stats.make_distribution(stats.gamma)(a=3) + 1, 1),
    (stats.rv_discrete(values=([1, 5], [0.25, 0.75])), 1),
    (stats.rv_histogram(([1, 3], [0, 1, 3]), density=False), 1),
    (stats.multivariate_normal([1, 2], [[1, 1], [1, 1]], allow_singular=True), 2),
    (Discrete([1 / 3, 2, 7], [0.1, 0, 0.9]), 1),
    (Discrete([[1, 2]]), 2),
    (Discrete(np.sin(np.arange(900)).reshape(-1, 3)), 3),
]
NUMBERS = st.floats(-1e150, 1e150)


@pytest.mark.parametrize(("law", "size"), LAWS)
def test_every_law_survives_saving(law, size, tmp_path):
    db = np.arange(1.0, size + 2)[:, None]
    problem = Problem.affine([[3]], [2], omega=[law, stats.norm()], db=db, dA=db[::-1])
    pysave.save(problem, tmp_path / "p.toml")
    for samples in (None, 16):
        first, second = (
            pysave.solve(p, solver="newton", samples=samples).objective
            for p in (problem, pysave.load(tmp_path / "p.toml"))
        )
        assert_allclose(second, first, rtol=1e-12)


@pytest.mark.filterwarnings("ignore:.*has no coefficient")
@given(st.data(), st.sampled_from([1, 2, 21]), st.booleans(), st.text(max_size=8))
def test_save_then_load_is_exact(tmp_path, data, n, thin, name):
    def matrix():
        M = data.draw(arrays(float, (n, n), elements=NUMBERS) | st.just(np.eye(n)))
        return sparse.csr_array(M) if thin else M

    def vector():
        return data.draw(arrays(float, n, elements=NUMBERS))

    A, b, B = ([make(), make()] for make in (matrix, vector, matrix))
    random = {"omega": stats.norm(), "name": name}
    for problem, points in [
        (Problem(A[0], b[0], name=name), [()]),
        (Problem.affine(A[0], b[0], B[0], dA=A[1:], db=b[1:], dB=B[1:], **random), [0, 1, 1e100]),
        (Problem.from_lcp(A[0], b[0], dM=A[1:], **random), [0, 1]),
        (Problem.from_scenarios(A, b, B, probabilities=[1 / 3, 2 / 3], name=name), [0, 1]),
    ]:
        pysave.save(problem, tmp_path / "p.toml")
        again = pysave.load(tmp_path / "p.toml")
        assert again.name == name
        for w in points:
            assert_same_arrays(again.at(w), problem.at(w))


def test_what_a_file_cannot_hold_is_refused(tmp_path):
    mixture = stats.Mixture([stats.Normal(), stats.Uniform(a=0, b=1)])
    for problem, cause in [
        (Problem.from_function(lambda w: ([[3]], w), omega=stats.norm()), "function"),
        (Problem.affine([[3]], [2], omega=mixture, db=[[1]]), "Mixture"),
    ]:
        with pytest.raises(InputError, match=cause):
            pysave.save(problem, tmp_path / "p.toml")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("failing", [1, 2])
def test_a_failed_save_leaves_the_earlier_problem_whole(failing, tmp_path, monkeypatch):
    first, path, calls, move = family("dense", 30), tmp_path / "p.toml", [], os.replace
    pysave.save(first, path)

    def full_disk(*paths):
        calls.append(paths)
        if len(calls) == failing:
            raise OSError(28, "No space left on device")
        move(*paths)

    monkeypatch.setattr(os, "replace", full_disk)
    with pytest.raises(InputError, match="No space"):
        pysave.save(family("dense", 30, seed=1), path)
    assert_same_arrays(pysave.load(path).at(), first.at())
    assert not list(tmp_path.glob(".*"))


def test_scenarios_share_what_stands_above_them(load):
    problem = load(
        'M = [[2, 0], [0, 4]]\n[[scenario]]\nprobability = "1/4"\nq = [-2, 4]\n'
        "[[scenario]]\nprobability = 0.75\nq = [-6, 0]"
    )
    assert_allclose(pysave.lcp_pair(pysave.solve(problem.mean()).x)[0], [2.5, 0], atol=1e-12)


def test_a_number_b_is_the_parameter_of_a_law(load):
    problem = load(f'{BASE}[[omega]]\ndistribution = "beta"\na = 1\nb = 3\nA = "identity"')
    assert_allclose(problem.mean().at()[0], [[3.25, 0], [1, 4.25]])


@pytest.mark.parametrize("code", ["utf-8-sig", "utf-16", "cp1252"])
def test_problem_file_in_any_encoding(code, load):
    problem = load('name = "Größe"\rA = [[3]]\rb = [–2]\r'.encode(code))
    assert (problem.name, problem.at()[1]) == ("Größe", -2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("format = 3", "upgrade"),
        ("A = [[1, 2]", "not valid TOML"),
        ("A = [[1]]", "b is missing"),
        (BASE + "nmae = 'x'", "Did you mean 'name'"),
        (BASE + "q = [1, 2]", "mixes"),
        (BASE + "B = [[1, true], [0, 1]]", "B[0][1] is True"),
        (BASE + "B = [[1, '1/0'], [0, 1]]", "B[0][1] is '1/0'"),
        (BASE + "B = [[1, '__import__(\"os\")'], [0, 1]]", "B[0][1]"),
        (BASE + "B = 'absent.csv'", "absent.csv cannot be read"),
        (BASE + "observations = 'x.csv'", "No [[omega]] table uses"),
        (BASE + "[omega]", "[[omega]]"),
        (BASE + "[[omega]]\nb = [1, 1]", "exactly one of"),
        (BASE + "[[omega]]\ndistribtion = 'normal'", "Did you mean 'distribution'"),
        (BASE + "[[omega]]\ndistribution = 'nromal'", "Did you mean 'normal'"),
        (BASE + "[[omega]]\ndistribution = 'ttest_ind'", "Unknown distribution"),
        (BASE + "[[omega]]\ndistribution = 'normal'\nmean = 0", "[[omega]] 1: std is missing"),
        (BASE + "[[omega]]\ndistribution = 'uniform'\nlow = 1\nhigh = 0", "Swap"),
        (BASE + "[[omega]]\ndistribution = 'cauchy'", "no finite variance"),
        (BASE + "[[omega]]\ndistribution = 'beta'\na = 1\nb = [1, 1]", "parameters = {"),
        (BASE + "[[omega]]\ndistribution = 'expon'\nb = [1]", "[[omega]] 1: b has 1 entries"),
        (BASE + "[[omega]]\ncolumn = 'x'", "observations"),
        (BASE + "[[scenario]]\nprobability = 1\n[[scenario]]", "2: probability is missing"),
    ],
)
def test_faults_name_the_file_and_the_key(text, cause, load):
    with pytest.raises(InputError, match=f"p.toml: .*{re.escape(cause)}"):
        load(text)


ODD = ["[]", "[[]]", "{}", "true", "nan", "-1", "1e308", "9" * 400, '""', '"."', '"\\u0000"']
ODD += ["1979-05-27", "[[[1]]]", "[1, [2]]", '"identity"', '"observed.csv"', '"discrete"', "[{}]"]


@pytest.mark.filterwarnings("ignore:.*has no coefficient")
@settings(max_examples=300)
@given(st.data())
def test_any_bytes_give_a_problem_or_an_input_error(load, tmp_path, data):
    (tmp_path / "observed.csv").write_bytes((FORMAT_1 / "observed.csv").read_bytes())
    lines = (FORMAT_1 / "problem.toml").read_bytes().splitlines()
    for k in data.draw(st.lists(st.integers(0, len(lines) - 1), min_size=1, max_size=2)):
        key = lines[k].partition(b"=")[0]
        replaced = st.sampled_from([key + b"= " + value.encode() for value in ODD])
        lines[k] = data.draw(replaced | st.sampled_from(lines) | st.binary(max_size=9))
    try:
        assert load(b"\n".join(lines)).n == 2
    except InputError:
        return


def test_results_are_saved_in_every_format(tmp_path):
    result = pysave.solve(example("4.3"), solver="newton", samples=[0.1, 0.5])
    for suffix in (".json", ".CSV", ".npy", ".mat"):
        pysave.save_result(result, tmp_path / f"x{suffix}")
    assert pysave.load_result(tmp_path / "x.json").to_dict() == result.to_dict()
    assert_array_equal(np.loadtxt(tmp_path / "x.CSV"), result.x)
    assert_array_equal(np.load(tmp_path / "x.npy"), result.x)
    assert_array_equal(scipy.io.loadmat(tmp_path / "x.mat")["x"][:, 0], result.x)
    (tmp_path / "x.json").write_text('{"format": 1, "x": [1]}')
    with pytest.raises(InputError, match="'objective' is missing"):
        pysave.load_result(tmp_path / "x.json")
