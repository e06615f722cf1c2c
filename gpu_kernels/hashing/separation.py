"""The non-adaptive form of Cormode–Muthukrishnan (their Corollary 2): a seed that separates every support.

Checking each support takes length^sparsity steps, so the search checks pairs instead. If no two positions
share a bucket in more than c trials, the other sparsity − 1 spikes spoil at most c · (sparsity − 1) of a
spike's trials, and one more trial than that leaves it alone in some bucket.
"""

import math
from itertools import count

import numpy as np

from ...schemas.arrays import Array
from ...schemas.errors import InputError
from ...schemas.random import mix, random_words
from ...schemas.schemes.hashing import MAX_TRIALS, CormodeMuthukrishnan

MAX_LENGTH = 4096
MAX_SPARSITY = 12


def buckets_of_positions(descriptor: CormodeMuthukrishnan) -> Array:
    """The bucket of each position (column) in each trial (row)."""
    positions = np.arange(descriptor.length or 0, dtype=np.uint64)
    keys = np.stack([random_words(descriptor.seed, t.stream, 1, t.word) for t in descriptor.trial_list()])
    buckets: Array = (mix(keys + positions) >> np.uint64(32)) * np.uint64(
        descriptor.buckets or 0
    ) >> np.uint64(32)
    return buckets.astype(np.uint16)


def separates_every_support(descriptor: CormodeMuthukrishnan) -> bool:
    buckets = buckets_of_positions(descriptor)
    others = descriptor.sparsity - 1
    return all(
        int((buckets[:, :position] == buckets[:, position, None]).sum(axis=0, dtype=np.uint8).max()) * others
        < len(buckets)
        for position in range(1, buckets.shape[1])
    )


def _likely_sizes(length: int, sparsity: int) -> tuple[int, int]:
    """The trials and buckets with the fewest rows for which a seed passes at least half the time."""
    choices = []
    for shared in range((MAX_TRIALS - 1) // max(1, sparsity - 1) + 1):
        trials = shared * (sparsity - 1) + 1
        # The union bound over pairs of positions, and over the sets of trials that they could share.
        events = 2 * math.comb(length, 2) * math.comb(trials, shared + 1)
        buckets = max(2, math.ceil(events ** (1 / (shared + 1))))
        if buckets < 2**16:
            choices.append((trials * buckets, trials, buckets))
    return min(choices)[1:]


def search(length: int, sparsity: int, seed: int) -> CormodeMuthukrishnan:
    """The first descriptor that passes, trying seeds from `seed` up: two on average."""
    fields = {"scheme": "cormode-muthukrishnan", "length": length, "sparsity": sparsity, "seed": seed}
    asked = CormodeMuthukrishnan.parse(fields, "descriptor")
    length, sparsity = asked.length or 0, asked.sparsity
    if length > MAX_LENGTH or sparsity > MAX_SPARSITY:
        raise InputError(
            f"every support can be verified only up to length {MAX_LENGTH} and sparsity {MAX_SPARSITY}, "
            f"got {length} and {sparsity}; beyond that use any seed, which fails on under 0.1% of supports"
        )
    trials, buckets = _likely_sizes(length, sparsity)
    candidates = (
        CormodeMuthukrishnan.parse(
            {**fields, "seed": each % 2**53, "trials": trials, "buckets": buckets}, "descriptor"
        )
        for each in count(asked.seed)
    )
    return next(filter(separates_every_support, candidates))
