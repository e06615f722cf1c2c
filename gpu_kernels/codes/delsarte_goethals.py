"""The Delsarte–Goethals matrix: 2^(r+1)m bases of binary chirps."""

from ...schemas.schemes.codes import DelsarteGoethalsDescriptor
from .binary_code import BinaryCode, delsarte_goethals_code
from .binary_plan import BinaryPlan


class DelsarteGoethalsPlan(BinaryPlan):
    descriptor: DelsarteGoethalsDescriptor

    def make_code(self) -> BinaryCode:
        return delsarte_goethals_code(self.descriptor.m, self.descriptor.r)
