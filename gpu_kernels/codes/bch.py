"""The BCH matrix: the words of the dual of an extended BCH code, as signs."""

from ...schemas.schemes.codes import MAX_QUADRATIC_T, BchDescriptor
from .binary_code import BinaryCode, bch_code
from .binary_plan import BinaryPlan
from .plan import Stage


class BchPlan(BinaryPlan):
    descriptor: BchDescriptor

    def make_code(self) -> BinaryCode:
        return bch_code(self.descriptor.m, self.descriptor.t)

    def quadratic_stages(self, spikes: int) -> list[Stage]:
        return super().quadratic_stages(spikes) if 1 < self.descriptor.t <= MAX_QUADRATIC_T else []
