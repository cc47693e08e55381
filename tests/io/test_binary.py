"""MATLAB, NumPy and Matrix Market files."""

import gzip
import io

import numpy as np
import openpyxl
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy import sparse

import pysave
from pysave import InputError
from pysave.io.arrays._spec import ArraySpec
from tests.io.reading import read_array
from tests.oracles import outside_data, write_hdf5_mat

A, b = np.array([[4.0, 1, 0], [0, 5, -2], [3, 0, 6]]), np.array([1.0, 2, 3])


def read(path, kind="matrix"):
    return read_array(str(path), ArraySpec("A", kind))


def workbook(path, arrays):
    book = openpyxl.Workbook()
    for name, array in arrays.items():
        sheet = book.create_sheet(name)
        for row in np.atleast_2d(array).tolist():
            sheet.append(row)
    book.save(path)


BUNDLES = {
    "v4.mat": lambda path, arrays: scipy.io.savemat(path, arrays, format="4"),
    "v5.MAT": lambda path, arrays: scipy.io.savemat(path, arrays, appendmat=False),
    "v7.mat": lambda path, arrays: scipy.io.savemat(path, arrays, do_compression=True),
    "v7.3.mat": write_hdf5_mat,
    "data.npz": lambda path, arrays: np.savez(path, **arrays),
    "book.xlsx": workbook,
}


@pytest.mark.parametrize("name", BUNDLES)
def test_a_bare_file_states_an_equation_or_an_lcp(name, tmp_path):
    BUNDLES[name](path := tmp_path / name, {"A": A, "b": b, "other": A.T})
    for found, expected in zip(pysave.load(path).at(), (A, b, np.eye(3)), strict=True):
        assert_array_equal(found, expected)
    assert_array_equal(read(f"{path}:other"), A.T)
    with pytest.raises(InputError, match="Did you mean 'other'"):
        read(f"{path}:othr")
    BUNDLES[name](path, {"M": A, "q": b[:, None]})
    assert_array_equal(pysave.load(path).at()[0], A + np.eye(3))
    BUNDLES[name](path, {"K": A, "f": b})
    with pytest.raises(InputError, match="not A and b"):
        pysave.load(path)


@pytest.mark.parametrize("name", [name for name in BUNDLES if name.lower().endswith("mat")])
def test_sparse_stays_sparse_and_complex_is_refused(name, tmp_path):
    BUNDLES[name](path := tmp_path / name, {"A": sparse.csc_array(A), "b": b, "B": A * 1j})
    assert_array_equal(read(path).toarray(), A)
    with pytest.raises(InputError, match="complex"):
        pysave.load(path)


def test_field_of_a_struct(tmp_path):
    scipy.io.savemat(path := tmp_path / "s.mat", {"Problem": {"A": sparse.csc_array(A), "b": b}})
    assert_array_equal(read(f"{path}:Problem.A").toarray(), A)
    with pytest.raises(InputError, match=r"Problem\.A"):
        read(path)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_scipy_sparse_files(layout, tmp_path):
    sparse.save_npz(path := tmp_path / "A.npz", sparse.csr_array(A).asformat(layout))
    assert_array_equal(read(path).toarray(), A)


def test_indices_out_of_range_are_refused(tmp_path):
    parts = {"data": [1.0], "indices": [10**6], "indptr": [0, 1, 1], "shape": (2, 2)}
    np.savez(path := tmp_path / "A.npz", format=b"csr", **parts)
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_no_pickle_is_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    np.save(tmp_path / "A.npy", np.array([Trap()]))
    np.savez(tmp_path / "A.npz", A=np.array([Trap()]))
    for name in ("A.npy", "A.npz"):
        with pytest.raises(InputError, match="pickle"):
            read(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def test_matrix_market_spellings(tmp_path):
    head = "%%MatrixMarket matrix coordinate real symmetric\r\n% a note\r\n2 2 2\r\n"
    (path := tmp_path / "A.MTX.GZ").write_bytes(
        gzip.compress(f"{head}1 1 +1.0D+3\r\n\r\n 2\t1 −2\r\n".encode("utf-16"))
    )
    assert_array_equal(read(path).toarray(), [[1000, -2], [-2, 0]])
    for body, cause in [
        ("1 1 1,5\n2 2 1", "Row 4 reads '1 1 1,5'"),
        ("1 1 1\n2 2 1 7", "Row 5"),
        ("1 1 1", "declares 2 entries"),
        ("1 2 1\n2 1 1", "one triangle"),
        ("1 1 1\n3 1 1", "out of bounds"),
    ]:
        path.write_text(head + body)
        with pytest.raises(InputError, match=cause):
            read(path)


@pytest.mark.parametrize("name", [*BUNDLES, "A.npy"])
def test_damaged_files_give_data_or_an_input_error(name, tmp_path):
    path, rng, refused = tmp_path / name, np.random.default_rng(0), 0
    BUNDLES.get(name, lambda path, _: np.save(path, A))(path, {"A": A})
    whole = path.read_bytes()
    for trial in range(30):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.integers(len(whole), size=3)] = rng.integers(256, size=3)
        path.write_bytes(damaged[: None if trial % 3 else rng.integers(len(whole))])
        try:
            assert read(path).ndim == 2
        except InputError:
            refused += 1
    assert refused >= 5


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("matrix_coordinate_real_general.mtx.gz", None),
        ("matrix_coordinate_pattern_general.mtx", np.eye(3)),
        ("windows_newlines.mtx", np.eye(3)),
        ("matrix_coordinate_real_symmetric.mtx", [[0, 0, 10], [0, 0, 20], [10, 20, 30]]),
        ("matrix_coordinate_real_skew-symmetric.mtx", [[0, 0, -10], [0, 0, -20], [10, 20, 30]]),
        ("matrix_array_real_general.mtx", [[1, 11], [2, 22], [3, 33]]),
    ],
)
def test_matrix_market_files_from_elsewhere(name, expected):
    path = outside_data("formats") / name
    if expected is None:
        expected = scipy.io.mmread(io.BytesIO(gzip.decompress(path.read_bytes()))).toarray()
    found = read(path, "table" if "array" in name else "matrix")
    assert_array_equal(sparse.csr_array(found).toarray(), expected)


def test_matlab_files_from_elsewhere():
    folder = outside_data("formats")
    for version in ("v7", "v7.3"):
        dense, thin = (folder / f"{kind}_{version}.mat" for kind in ("array", "sparse"))
        for name in ("a1x2", "a2x1", "a2x2", "a2x2x2"):
            expected = scipy.io.loadmat(folder / "array_v7.mat")[name]
            assert_array_equal(read(f"{dense}:{name}", "table"), expected)
        for name in ("sparse_eye", "sparse_logical", "sparse_random", "sparse_zeros"):
            expected = scipy.io.loadmat(folder / "sparse_v7.mat", spmatrix=False)[name]
            assert_array_equal(read(f"{thin}:{name}").toarray(), expected.toarray())
        for part, cause in [
            (f"{thin}:sparse_complex", "complex numbers"),
            (f"{thin}:sparse_empty", r"\(0, 0\)"),
            (f"{dense}:empty", r"\(0, 0\)"),
            (f"{dense}:string", "char"),
            (folder / "matrix_coordinate_complex_general.mtx", "complex numbers"),
        ]:
            with pytest.raises(InputError, match=cause):
                read(part)
