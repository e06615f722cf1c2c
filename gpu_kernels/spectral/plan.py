"""What the spectral schemes share: Fourier rows whose times come in runs, and their encoder."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...schemas.arrays import Array, SpikeBatch
from ...schemas.options import Options, Precision
from ..backends.kernel import load_kernel
from ..plan import Plan
from ..spike_lists import encode_with_kernel


@dataclass(frozen=True)
class Trial:
    """Runs of times that begin at each of `starts` and go up by `stride`, modulo the length."""

    stride: int
    starts: list[int]


class SpectralPlan(Plan):
    """The row of time t has exp(2πi t j / length) / √length in column j."""

    complex_measurements = True
    run_length: int

    @property
    @abstractmethod
    def trials(self) -> list[Trial]: ...

    def encode_spikes(self, spikes: SpikeBatch, precision: Precision) -> Array:
        return encode_with_kernel(
            self.backend,
            load_kernel("spectral", "spectral_encode", precision),
            self._sample_runs,
            spikes,
            self.measurement_count,
            complex_values=self.complex_values,
        )

    def _dense_bytes(self, options: Options) -> int:
        return 32 * self.length * (self.descriptor.basis != "identity" or options.output == "signal")

    def _fractions(self, times: Iterable[int]) -> Any:
        """Each time / length, modulo 1, in 128 bits on the device. Rounding up keeps whole turns whole."""
        fractions = [-(-(time % self.length << 128) // self.length) for time in times]
        return self.backend.to_device(np.array([divmod(each, 1 << 64) for each in fractions], np.uint64))

    @cached_property
    def _sample_runs(self) -> dict[str, Any]:
        """The fields of `SampleRuns` in `native/spectral/runs.h`."""
        return {
            "strides": self._fractions(trial.stride for trial in self.trials),
            "middles": self._fractions(
                start + self.run_length // 2 * trial.stride for trial in self.trials for start in trial.starts
            ),
            "trials": len(self.trials),
            "runs": len(self.trials[0].starts),
            "run_length": self.run_length,
            "entry_size": self.length**-0.5,
        }
