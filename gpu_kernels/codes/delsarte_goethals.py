"""The Delsarte–Goethals matrix: 2^(r+1)m bases of binary chirps."""

from ...schemas.schemes.codes import DelsarteGoethalsDescriptor
from ..backends import Backend
from ..plan import MatrixSource
from .binary_code import BinaryCode, delsarte_goethals_code
from .binary_plan import BinaryPlan


class DelsarteGoethalsPlan(BinaryPlan):
    descriptor: DelsarteGoethalsDescriptor

    def __init__(
        self, descriptor: DelsarteGoethalsDescriptor, backend: Backend, matrices: MatrixSource | None = None
    ) -> None:
        super().__init__(
            descriptor,
            backend,
            matrices,
            rows=1 << descriptor.m,
            chirps=1 << (descriptor.r + 1) * descriptor.m,
        )

    def make_code(self) -> BinaryCode:
        return delsarte_goethals_code(self.descriptor.m, self.descriptor.r)
