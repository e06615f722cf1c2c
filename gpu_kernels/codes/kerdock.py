"""The Kerdock matrix: 2^m mutually unbiased bases."""

from ...schemas.schemes.codes import KerdockDescriptor
from ..backends import Backend
from ..plan import MatrixSource
from .binary_code import BinaryCode, delsarte_goethals_code
from .binary_plan import BinaryPlan


class KerdockPlan(BinaryPlan):
    descriptor: KerdockDescriptor

    def __init__(
        self, descriptor: KerdockDescriptor, backend: Backend, matrices: MatrixSource | None = None
    ) -> None:
        super().__init__(descriptor, backend, matrices, rows=1 << descriptor.m, chirps=1 << descriptor.m)

    def make_code(self) -> BinaryCode:
        return delsarte_goethals_code(self.descriptor.m, 0)
