"""The Kerdock matrix: 2^m mutually unbiased bases."""

from ...schemas.schemes.codes import KerdockDescriptor
from .binary_code import BinaryCode, delsarte_goethals_code
from .binary_plan import BinaryPlan


class KerdockPlan(BinaryPlan):
    descriptor: KerdockDescriptor

    def make_code(self) -> BinaryCode:
        return delsarte_goethals_code(self.descriptor.m, 0)
