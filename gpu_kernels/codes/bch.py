"""The BCH matrix: the words of the dual of an extended BCH code, as signs."""

from ...schemas.schemes.codes import MAX_QUADRATIC_T, BchDescriptor
from ..backends import Backend
from ..plan import MatrixSource
from .binary_code import BinaryCode, bch_code
from .binary_plan import BinaryPlan
from .plan import Stage


class BchPlan(BinaryPlan):
    descriptor: BchDescriptor

    def __init__(
        self, descriptor: BchDescriptor, backend: Backend, matrices: MatrixSource | None = None
    ) -> None:
        super().__init__(
            descriptor,
            backend,
            matrices,
            rows=1 << descriptor.m,
            chirps=1 << (descriptor.t - 1) * descriptor.m,
            complex_columns=False,
        )

    def make_code(self) -> BinaryCode:
        return bch_code(self.descriptor.m, self.descriptor.t)

    def quadratic_stages(self) -> list[Stage]:
        return super().quadratic_stages() if 1 < self.descriptor.t <= MAX_QUADRATIC_T else []
