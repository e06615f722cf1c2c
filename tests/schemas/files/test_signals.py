import json

import numpy as np
import pytest
import scipy.sparse

from tests.support import files
from tests.support.data import data_file
from unsketch import InputError
from unsketch.schemas.arrays import SpikeBatch
from unsketch.schemas.files.signals import read_signals

DENSE = np.array([[0, 1.5, 0, 0, 0, -2], [0, 0, 4, 0, 0, 0]])
OBJECTS = [{"indices": [5, 1], "values": [-2, 1.5]}, {"indices": [2], "values": [4]}]
same = np.testing.assert_array_equal


def dense(content, shape=(6,)):
    found = read_signals(content.encode() if isinstance(content, str) else content, shape)
    return found.to_dense(np.prod(shape)) if isinstance(found, SpikeBatch) else found


@pytest.mark.parametrize(
    "content",
    [
        "signal,index,value\n0,1,1.5\n1,2,4\n0,5,-1\n0,5,-1",
        "Value (V);Index;Signal\r\n1,5;1;7\r\n-2;5;7\r\n4;2;30\r\n".encode("utf-16"),
        'signal,index,value\n"zinc, wet",1,1.5\n"zinc, wet",5,-2\nair,2,4',
        json.dumps(
            [{"signal": s, "index": i, "value": v} for s, i, v in [(0, 1, 1.5), (0, 5, -2), (1, 2, 4)]]
        ),
        json.dumps({"signals": OBJECTS}, indent=1),
        "\n".join(map(json.dumps, [OBJECTS[0], DENSE[1].tolist()])),
        "0 1.5 0 0 0 -2\n0 0 4 0 0 0",
        DENSE.astype("<f4").tobytes(),
        files.npy(DENSE.T),
        files.mat(x=scipy.sparse.csc_array(DENSE.T)),
        files.sparse_npz(scipy.sparse.csr_array(DENSE)),
    ],
    ids=range(11),
)
def test_every_form_of_the_same_signals(content):
    same(dense(content), DENSE)


def test_complex_spikes():
    for text in (
        "index,value,imag\n2,1,-3",
        "index,value\n2,1-3i",
        '{"indices":[2],"values":[1],"imag":[-3]}',
    ):
        same(dense(text), [[0, 0, 1 - 3j, 0, 0, 0]])


def test_pictures_alone_or_stacked_at_either_end():
    stack = DENSE.reshape(2, 3, 2)
    for content in (files.npy(stack), files.mat(x=np.moveaxis(stack, 0, 2)), files.npy(DENSE)):
        same(dense(content, (3, 2)), DENSE)
    same(dense("0,1.5\n0,0\n0,-2", (3, 2)), DENSE[:1])


def test_large_indices_stay_exact():
    assert read_signals(b"index,value\n9007199254740991,1", (2**53,)).indices.tolist() == [2**53 - 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("index,value\n6,1", "from 0 to 5"),
        ("index,value\n1.5,1", "whole numbers"),
        ("index,value\n1,1\n2,", "row 2 under the header"),
        ("shot,index,value\n0,1,1\n1,2,1", "head it 'signal'"),
        ("0,1,1.5\n0,5,-2", "needs the header signal,index,value"),
        ("1,2,3,NaN,5,6.5", "finite"),
    ],
)
def test_faults_name_their_cause(text, message):
    with pytest.raises(InputError, match=message):
        dense(text)


def test_real_peak_lists():
    spikes = read_signals(data_file("mass_spectra.csv"), (2**32,))
    assert (len(spikes), np.diff(spikes.offsets).min(), np.diff(spikes.offsets).max()) == (76, 16, 247)
