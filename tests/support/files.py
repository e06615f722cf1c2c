"""Arrays as the bytes of each binary format, written by that format's own library."""

import io

import h5py
import numpy as np
import scipy.io
import scipy.sparse


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def npy(array):
    return written(lambda stream: np.save(stream, array))


def npz(**arrays):
    return written(lambda stream: np.savez_compressed(stream, **arrays))


def sparse_npz(matrix):
    return written(lambda stream: scipy.sparse.save_npz(stream, matrix))


def mat(compressed=True, **arrays):
    return written(lambda stream: scipy.io.savemat(stream, arrays, do_compression=compressed))


def hdf5(fill, **settings):
    stream = io.BytesIO()
    with h5py.File(stream, "w", **settings) as file:
        fill(file)
    return stream.getvalue()


def mat73(**arrays):
    """As MATLAB lays a version 7.3 file out: transposed, complex as a compound, sparse as a group."""

    def stored(array):
        return array.view([("real", "f8"), ("imag", "f8")]) if array.dtype.kind == "c" else array

    def fill(file):
        for name, array in arrays.items():
            if scipy.sparse.issparse(array):
                node, array = file.create_group(name), array.tocsc()
                node.attrs["MATLAB_sparse"] = np.uint64(array.shape[0])
                node.update(
                    data=stored(array.data), ir=array.indices.astype("u8"), jc=array.indptr.astype("u8")
                )
            else:
                node = file.create_dataset(name, data=stored(np.ascontiguousarray(array.T)))
            node.attrs["MATLAB_class"] = np.bytes_("char" if array.dtype == np.uint16 else "double")

    return b"MATLAB 7.3 MAT-file".ljust(512) + hdf5(fill, userblock_size=512)[512:]


CONTAINERS = {
    "npy": npy,
    "npy-fortran": lambda array: npy(np.asfortranarray(array)),
    "npy-big-endian": lambda array: npy(array.astype(array.dtype.newbyteorder(">"))),
    "npz": lambda array: npz(y=array, rate=np.float64(1000), note="a run"),
    "mat5": lambda array: mat(False, y=array, note="a run"),
    "mat7": lambda array: mat(y=array, rate=1000.0),
    "mat7-struct": lambda array: mat(run={"note": "a run", "data": {"y": array}}),
    "mat73": lambda array: mat73(y=array, note=np.ones(array.shape, np.uint16)),
    "hdf5": lambda array: hdf5(lambda file: file.create_dataset("run/y", data=array, compression="gzip")),
    "hdf5-user-block": lambda array: hdf5(lambda file: file.update(y=array), userblock_size=1024),
}
