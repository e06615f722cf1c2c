"""HHS Pursuit (`docs/schemes/hhs.md`)."""

from ...schemas.random import random_words
from ...schemas.schemes.hashing import Hhs
from .chaining import majority_passes
from .plan import HashPlan, MedianPasses

_FREQUENCY_STREAM = 1


class HhsPlan(HashPlan):
    descriptor: Hhs

    def median_passes(self) -> MedianPasses:
        chaining = self.descriptor.preprocessing
        return majority_passes(chaining, self.descriptor.trials or 0) if chaining else MedianPasses()

    def frequencies(self) -> list[int]:
        words = random_words(self.descriptor.seed, _FREQUENCY_STREAM, self.descriptor.fourier_rows or 0)
        return [word % self.length for word in words.tolist()]
