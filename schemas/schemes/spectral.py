"""Descriptors of the schemes that find tones from their phases. Their default sizes are part of version 1."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ..model import Numeric
from .base import Descriptor, Length, Seed

MAX_PRONY_SPARSITY = 128
MAX_TONES = 4096
MAX_SAMPLES = 2**22
# Each block lies this many times as far from the first as the one before: three more bits of a position.
SHIFT_RATIO = 8


class Prony(Descriptor):
    """Rows 0 to 2 × `sparsity` − 1 of the unitary Fourier matrix."""

    scheme: Literal["prony"]
    length: Length | None = None
    sparsity: Annotated[
        int, Field(ge=1, le=MAX_PRONY_SPARSITY, description="The most spikes returned."), Numeric
    ]

    guarantee: ClassVar[str] = "every sparse signal, given endless precision"

    @classmethod
    def suggested(cls, length: int, sparsity: int) -> dict[str, Any] | None:
        within_float64 = sparsity <= 16 and length <= 2**20
        return {"length": length} if within_float64 and 2 * sparsity <= length else None

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        if 2 * self.sparsity > (length := self._fill_length()):
            raise ValueError(
                f"sparsity {self.sparsity} needs {2 * self.sparsity} Fourier rows, and length {length} "
                f"has only {length}"
            )
        return self


def _power_of_two(buckets: int) -> int:
    if buckets & (buckets - 1):
        raise ValueError(f"expected a power of two, such as {1 << buckets.bit_length()}, got {buckets}")
    return buckets


Trials = Annotated[int, Field(ge=1, le=32, description="Independent shuffles of the spectrum."), Numeric]
Buckets = Annotated[
    int, Field(ge=32, le=2**16, description="Buckets in a trial."), Numeric, AfterValidator(_power_of_two)
]


class SparseFourier(Descriptor):
    """Samples, chosen by the seed, of the signal whose unitary Fourier transform is the spikes."""

    scheme: Literal["sparse-fourier"]
    length: Length | None = None
    sparsity: Annotated[int, Field(ge=1, le=MAX_TONES, description="The most tones returned."), Numeric]
    seed: Seed
    trials: Trials | None = None
    buckets: Buckets | None = None

    guarantee: ClassVar[str] = "sparse spectra, for most seeds"

    @classmethod
    def suggested(cls, length: int, sparsity: int) -> dict[str, Any] | None:
        return {"length": length, "seed": 1} if sparsity <= MAX_TONES else None

    @property
    def run_length(self) -> int:
        assert self.buckets
        return self.buckets // 2

    @property
    def shifts(self) -> list[int]:
        """Where each block of a trial starts, in strides. The first two overlap by a run."""
        length, shifts = self._fill_length(), [0, self.run_length]
        while SHIFT_RATIO * shifts[-1] < length:
            shifts.append(min(SHIFT_RATIO * shifts[-1], length // 2))
        return shifts

    @property
    def sample_count(self) -> int:
        assert self.trials
        return self.trials * (2 * len(self.shifts) - 1) * self.run_length

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        self._fill(trials=4, buckets=max(32, 1 << (4 * self.sparsity - 1).bit_length()))
        if self.sample_count > MAX_SAMPLES:
            raise ValueError(f"these sizes need {self.sample_count} samples a sketch; the limit is 2^22")
        return self


MODELS: tuple[type[Descriptor], ...] = (Prony, SparseFourier)
