from itertools import combinations

import numpy as np
import pytest

import unsketch
from tests.support.signals import recovered
from unsketch.gpu_kernels.hashing.separation import separates_every_support
from unsketch.schemas.descriptors import parse_descriptor


def test_every_support_is_separated_and_recovered():
    descriptor = unsketch.separating_descriptor(24, 3)
    totals = unsketch.encode(descriptor, np.eye(24))[:, :: 1 + 2 * 5] != 0
    supports = [list(support) for support in combinations(range(24), 3)]
    for support in supports:
        alone = totals[support].sum(axis=0) == 1
        assert (totals[support] & alone).any(axis=1).all()
    for values in ([1.0, 1.0, 1.0], [1.0, -1.0, 1.0]):
        signals = [(support, values) for support in supports]
        assert recovered(
            unsketch.reconstruct(descriptor, unsketch.encode(descriptor, signals)), signals
        ).all()


def test_too_small_a_matrix_is_not_passed():
    assert not separates_every_support(
        parse_descriptor({**unsketch.separating_descriptor(24, 3), "buckets": 2})
    )


@pytest.mark.parametrize("sizes", [(4097, 2), (100, 13)])
def test_sizes_beyond_checking_are_refused(sizes):
    with pytest.raises(unsketch.InputError, match="only up to length 4096 and sparsity 12"):
        unsketch.separating_descriptor(*sizes)
