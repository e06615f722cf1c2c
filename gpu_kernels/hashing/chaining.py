"""Chaining Pursuit (`docs/schemes/chaining.md`)."""

from ...schemas.schemes.hashing import Chaining
from .plan import HashPlan, MedianPasses


def majority_passes(descriptor: Chaining, first_trial: int = 0) -> MedianPasses:
    assert descriptor.passes
    assert descriptor.trials
    return MedianPasses(descriptor.passes, first_trial, descriptor.trials, quorum=descriptor.trials // 2 + 1)


class ChainingPlan(HashPlan):
    descriptor: Chaining

    def median_passes(self) -> MedianPasses:
        return majority_passes(self.descriptor)
