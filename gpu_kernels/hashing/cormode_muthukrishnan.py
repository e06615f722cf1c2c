"""The scheme of Cormode and Muthukrishnan (`docs/schemes/cormode-muthukrishnan.md`)."""

from .plan import HashPlan, MedianPasses


class CormodeMuthukrishnanPlan(HashPlan):
    def median_passes(self) -> MedianPasses:
        return MedianPasses(passes=1, pass_trials=len(self.trials), quorum=1)
