import gzip
import pickle
import struct
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from tests.support import files
from tests.support.data import data_file
from unsketch import InputError
from unsketch.schemas.files import (
    TooLargeError,
    open_sketches,
    read_matrix,
    read_sketches,
    storage,
)

ROWS = np.random.default_rng(0).normal(size=(3, 12))
COMPLEX = ROWS.view(complex)
same = np.testing.assert_array_equal


@pytest.mark.parametrize("write", files.CONTAINERS.values(), ids=files.CONTAINERS)
def test_every_container_in_rows_and_columns(write, tmp_path):
    for rows in (ROWS, COMPLEX, ROWS[:1]):
        for stored in (rows, rows.T):
            (path := tmp_path / "misleading.csv").write_bytes(write(stored))
            same(read_sketches(path.read_bytes(), 12, complex_measurements=True), rows)
            with open_sketches(path, 12, complex_measurements=True) as sketches:
                pieces = list(sketches.pieces(piece_bytes=200))
            assert max(map(len, pieces)) <= 2
            same(np.concatenate(pieces), rows)
    same(read_matrix(write(COMPLEX)), COMPLEX)


def test_a_square_file_means_rows_unless_told():
    square = np.arange(16.0).reshape(4, 4)
    same(read_sketches(files.npy(square), 4), square)
    same(read_sketches(files.npy(square), 4, columns=True), square.T)
    with pytest.raises(InputError, match=r"12 values a sketch .* in each column, got 3 rows of 12"):
        read_sketches(files.npy(ROWS), 12, columns=True)


def test_pairs_of_real_and_imaginary_parts():
    same(read_sketches(files.npy(ROWS.reshape(3, 6, 2)), 12, complex_measurements=True), ROWS)
    same(read_sketches(files.npy(ROWS[0].reshape(6, 2)), 12, complex_measurements=True), ROWS[:1])


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        (None, "<f4"),
        ("int8", "i1"),
        ("uint16", "<u2"),
        ("int16be", ">i2"),
        (">int32", ">i4"),
        (">f8", ">f8"),
        ("float16", "<f2"),
        ("complex64", "<c8"),
    ],
)
def test_raw_frames_are_viewed_in_place(name, dtype):
    rows = (COMPLEX if "c" in dtype else np.abs(40 * ROWS)).astype(dtype)
    content = rows.tobytes()
    found = read_sketches(content, 12, complex_measurements=True, dtype=name)
    same(found, rows)
    assert found.dtype == rows.dtype
    assert np.shares_memory(found, np.frombuffer(content, np.uint8))


@pytest.mark.parametrize(
    "start",
    [
        b"[1,2,3]\n",
        b'{"a": 1}',
        b"1,2,3,4\n",
        b"\xff\xfe1\x00",
        b"\xef\xbb\xbf1",
        b"\x1f\x8b\x08\x01",
        b"PK\x01\x00",
    ],
)
def test_a_frame_that_starts_like_something_else(start):
    content = start + ROWS.astype("<f4").tobytes()[len(start) :]
    assert read_sketches(content, 12).tobytes() == content


def test_short_or_constant_frames_with_no_control_byte_are_frames():
    frames = np.random.default_rng(1).normal(size=(3000, 4)).astype("<f4")
    for frame in [*frames, *(np.full(64, value, "<f4") for value in (0, 0.1, 0.7, 1, 11.2))]:
        same(read_sketches(frame.tobytes(), len(frame))[0], frame)


def test_faulty_text_of_a_frames_size_is_not_taken_for_frames():
    with pytest.raises(InputError, match="line 2"):
        read_sketches(b"1,2,3,4\n5,6,7\n\n\n", 4)


def test_dtype_forces_frames_except_for_a_whole_npy_header():
    assert read_sketches(b"1,2,3,4\n", 4, dtype="int16").shape == (1, 4)
    same(read_sketches(files.npy(ROWS[:, :4]), 4, dtype="float64"), ROWS[:, :4])


def test_the_variable_is_the_one_that_fits_or_the_one_named():
    content = files.mat(a=ROWS, b=ROWS[:2], other=np.ones((5, 5)))
    same(read_sketches(content, 12, variable="b"), ROWS[:2])
    same(read_sketches(content, 5), np.ones((5, 5)))
    same(read_sketches(files.npz(a=ROWS[:1], measurements=ROWS), 12), ROWS)
    for keywords, message in [
        ({}, "several arrays.*'a'.*'b'"),
        ({"variable": "othr"}, "did you mean 'other'"),
    ]:
        with pytest.raises(InputError, match=message):
            read_sketches(content, 12, **keywords)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (bytes(50), "multiple of 48 bytes"),
        (files.npy(ROWS)[:-8], "cut short"),
        (files.npy(ROWS) * 2, "several .npy arrays"),
        (files.npy(ROWS.ravel()), "3 end to end"),
        (files.npy(COMPLEX), "measurements are real"),
        (files.npy(np.array(["a"])), "expected numbers"),
        (files.npy(np.array([{}])), "pickled"),
        (files.npz(y=np.array([{}])), "pickled"),
        (files.npz(y=ROWS)[:-30], "damaged"),
        (files.mat(y=ROWS)[:-30], "damaged"),
        (files.mat73(y=ROWS)[:-30], "damaged"),
        (files.mat(a=np.ones((2, 2)), b=np.ones((3, 3))), "no array in the file can be sketches of 12"),
        (pickle.dumps(ROWS), "pickle"),
        (gzip.compress(b"1,2,3\n"), "unpack it"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_name_their_cause(content, message):
    with pytest.raises(InputError, match=message):
        read_sketches(content, 12)


def test_other_faults(tmp_path):
    with pytest.raises(InputError, match="did you mean 'int16'"):
        read_sketches(bytes(48), 12, dtype="int_16x")
    with pytest.raises(InputError, match="No such file"):
        read_sketches(tmp_path / "absent", 12)
    with zipfile.ZipFile(tmp_path / "book", "w") as archive:
        archive.writestr("[Content_Types].xml", "")
    with pytest.raises(InputError, match="spreadsheet"):
        read_sketches(tmp_path / "book", 12)


@pytest.mark.parametrize("name", ["npz", "mat7", "mat7-struct", "hdf5"])
def test_max_bytes_bounds_what_is_inflated(name):
    content = files.CONTAINERS[name](np.zeros((20_000, 12)))
    assert len(content) < 100_000
    for read in (
        lambda **limit: read_sketches(content, 12, **limit),
        lambda **limit: read_matrix(content, **limit),
    ):
        assert read(max_bytes=2_000_000).shape == (20_000, 12)
        with pytest.raises(TooLargeError):
            read(max_bytes=1_000_000)


def test_absurd_declared_shapes():
    huge = files.hdf5(lambda file: file.create_dataset("y", (2**44, 12), "f8", chunks=(1, 12)))
    tall = files.sparse_npz(scipy.sparse.coo_array(([1.0], ([0], [0])), shape=(2**40, 12)))
    for content in (huge, tall):
        with pytest.raises(TooLargeError):
            read_matrix(content, max_bytes=1 << 20)
    with pytest.raises(InputError, match="cut short"):
        read_sketches(files.npy(ROWS).replace(b"(3, 12), }         ", b"(3000000000, 12), }"), 12)


def test_hdf5_never_reads_another_file(tmp_path):
    (other := tmp_path / "other.h5").write_bytes(files.hdf5(lambda file: file.update(y=ROWS)))
    (plain := tmp_path / "other.bin").write_bytes(ROWS.tobytes())
    virtual = h5py.VirtualLayout(ROWS.shape, "f8")
    virtual[:] = h5py.VirtualSource(other, "y", ROWS.shape)
    for fill, message in [
        (lambda file: file.update(y=h5py.ExternalLink(other, "y")), "no array"),
        (
            lambda file: file.create_dataset("y", ROWS.shape, "f8", external=[(plain, 0, ROWS.nbytes)]),
            "other files",
        ),
        (lambda file: file.create_virtual_dataset("y", virtual), "other files"),
    ]:
        with pytest.raises(InputError, match=message):
            read_sketches(files.hdf5(fill), 12, variable="y")


def test_sparse_matrices_stay_sparse():
    matrix = scipy.sparse.csr_array(COMPLEX * (COMPLEX.real > 0))
    stored = [files.sparse_npz(matrix.asformat(form)) for form in ("csr", "csc", "coo")]
    for content in (*stored, files.mat(phi=matrix), files.mat73(phi=matrix)):
        same(read_matrix(content).toarray(), matrix.toarray())
        same(read_sketches(content, 12, complex_measurements=True), matrix.toarray())


@pytest.mark.parametrize(
    ("indices", "indptr"), [([0, 99], [0, 1, 2]), ([0, 1], [0, 9, 2]), ([0, -1], [0, 1, 2])]
)
def test_sparse_indices_are_checked(indices, indptr):
    content = files.npz(format=b"csr", shape=(2, 2), data=[1.0, 2.0], indices=indices, indptr=indptr)
    with pytest.raises(InputError, match="damaged"):
        read_matrix(content)


def test_a_big_endian_mat_file_with_doubles_stored_as_bytes():
    array = struct.pack(">4I4I", 6, 8, 6, 0, 5, 8, 1, 3) + struct.pack(">HH4s", 1, 1, b"y")
    array += struct.pack(">HH4B", 3, 2, 7, 8, 200, 0)
    content = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x01\x00MI" + struct.pack(">II", 14, len(array)) + array
    found = read_sketches(content, 3)
    assert (found.dtype, found.tolist()) == (np.float64, [[7, 8, 200]])


@pytest.mark.parametrize("name", ["npy", "npz", "mat5", "mat7-struct"])
def test_any_damaged_byte_gives_numbers_or_an_input_error(name):
    content, rng, refused = files.CONTAINERS[name](ROWS), np.random.default_rng(2), 0
    for place in range(len(content)):
        try:
            read_sketches(content[:place] + rng.bytes(1) + content[place + 1 :], 12, max_bytes=1 << 20)
        except InputError:
            refused += 1
    assert refused > 20


@pytest.mark.parametrize("name", ["npz", "mat7"])
def test_large_content_is_spooled_to_disk(name, tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_SPOOL_MEMORY", 1000)
    rows = np.random.default_rng(3).integers(9, size=(30_000, 12)).astype(float)
    (path := tmp_path / "large").write_bytes(files.CONTAINERS[name](rows))
    with open_sketches(path, 12) as sketches:
        same(np.concatenate(list(sketches.pieces())), rows)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_iterating_leaves_the_file_out_of_memory(tmp_path):
    with (path := tmp_path / "frames").open("wb") as stream:
        stream.truncate(256 << 20)
    script = """import pathlib, re, sys
from unsketch.schemas.files import open_sketches
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before = peak()
with open_sketches(pathlib.Path(sys.argv[1]), 256) as sketches:
    print(sum(map(len, sketches.pieces())), peak() - before)"""
    count, kilobytes = map(int, subprocess.check_output([sys.executable, "-c", script, path]).split())
    assert count == 2**18
    assert kilobytes < 64_000


@pytest.mark.parametrize("name", ["matlab_v7_complex.mat", "matlab_v7.3_complex.mat"])
def test_complex_files_from_matlab(name):
    found = read_sketches(data_file(f"formats/{name}"), 14, complex_measurements=True)
    same(found, [[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]])


@pytest.mark.parametrize("kind", ["complex", "eye", "logical", "random", "zeros"])
def test_sparse_files_from_matlab(kind):
    path, name = data_file("formats/matlab_v7_sparse.mat"), f"sparse_{kind}"
    same(read_matrix(path, variable=name).toarray(), scipy.io.loadmat(path)[name].toarray())
