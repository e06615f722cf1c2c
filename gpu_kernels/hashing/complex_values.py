"""Complex signals under a real matrix: the real and imaginary parts are two real problems."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...schemas.arrays import Array, SpikeBatch
from ...schemas.results import Stop
from ..findings import Findings


def encode_complex(encode_real: Callable[[SpikeBatch], Array], spikes: SpikeBatch) -> Array:
    parts = [encode_real(replace(spikes, values=part)) for part in (spikes.values.real, spikes.values.imag)]
    return np.stack(parts, axis=2).reshape(len(spikes), -1)


def decode_complex(
    decode_real: Callable[[Array], Findings], encode: Callable[[SpikeBatch], Array], sketches: Array
) -> Findings:
    real, imag = (decode_real(np.ascontiguousarray(sketches[:, part::2])) for part in (0, 1))
    indices, values = _joined_spikes(real, imag)
    offsets = np.arange(len(sketches) + 1) * indices.shape[1]
    model = encode(SpikeBatch(offsets, indices.ravel(), values.ravel()))

    present = real.present + imag.present
    peaks = np.maximum(real.levels, imag.levels).astype(np.float64)[:, None]
    peaks[peaks == 0] = 1
    energy = np.nansum((sketches / peaks) ** 2, axis=1)
    left = np.nansum(((sketches - model) / peaks) ** 2, axis=1)
    # A part that is wholly lost does not make the other useless.
    stops = np.maximum(*(np.where(part.present == 0, Stop.STALLED, part.stops) for part in (real, imag)))
    return Findings(
        counts=np.count_nonzero(values, axis=1).astype(np.int32),
        indices=indices,
        values=values,
        residuals=np.sqrt(left / np.where(energy > 0, energy, 1)).astype(sketches.dtype),
        levels=(peaks[:, 0] * np.sqrt(energy / np.maximum(present, 1))).astype(sketches.dtype),
        present=present,
        iterations=np.maximum(real.iterations, imag.iterations),
        stops=np.where(present == 0, Stop.ALL_LOST, stops).astype(np.int32),
    )


def _joined_spikes(real: Findings, imag: Findings) -> tuple[Array, Array]:
    """The largest of both parts' spikes, with those at one position joined."""
    indices = np.hstack([real.indices, imag.indices])
    values = np.hstack([real.values, imag.values * 1j])
    indices[values == 0] = -1
    order = np.argsort(indices, axis=1, kind="stable")
    indices, values = np.take_along_axis(indices, order, 1), np.take_along_axis(values, order, 1)
    repeated = indices[:, 1:] == indices[:, :-1]
    values[:, :-1] += np.where(repeated, values[:, 1:], 0)
    values[:, 1:][repeated] = 0
    largest = np.argsort(-np.abs(values), axis=1, kind="stable")[:, : real.indices.shape[1]]
    indices, values = np.take_along_axis(indices, largest, 1), np.take_along_axis(values, largest, 1)
    return np.where(values == 0, 0, indices), values
