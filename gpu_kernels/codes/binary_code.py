"""The generators of the binary codes, and the bit planes that the kernels add up into columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...schemas.arrays import Array
from .field import Field

DIGIT_BITS = 5  # kDigitBits in native/codes/binary_columns.h


def bits_of(numbers: Any, count: int) -> Array:
    """The low `count` bits of each number, along a new last axis."""
    bits: Array = np.asarray(numbers, np.int64)[..., None] >> np.arange(count) & 1
    return bits


def from_bits(bits: Array) -> Array:
    numbers: Array = (bits & 1) @ (1 << np.arange(bits.shape[-1]))
    return numbers


@dataclass(frozen=True)
class BinaryCode:
    """One generator for each bit of a chirp's number."""

    log_rows: int
    exponents: Array  # [generator][row]: the power of i, modulo 4
    matrices: Array  # [generator][i][j]: the symmetric binary matrix of its quadratic part
    tone_origin: int  # the row at which every tone is +1

    def tables(self) -> dict[str, Any]:
        """The fields of `BinaryCode` in `native/codes/binary_columns.h`."""
        count, rows = self.exponents.shape
        digits, padded = max(1, -(-count // DIGIT_BITS)), max(64, rows)
        entries = np.zeros((digits * DIGIT_BITS, padded + 512 - padded % 512), np.uint8)
        entries[:count, :rows] = self.exponents
        entries[:count, padded : padded + self.log_rows] = self.matrices.diagonal(axis1=1, axis2=2)
        choices = bits_of(np.arange(1 << DIGIT_BITS), DIGIT_BITS).astype(np.uint8)
        sums = choices @ entries.reshape(digits, DIGIT_BITS, -1)
        planes = [np.packbits(sums >> bit & 1, axis=-1, bitorder="little").view("<u8") for bit in (0, 1)]
        return {
            "digit_planes": np.stack(planes, axis=-2).astype(np.uint64),
            "digits": digits,
            "log_rows": self.log_rows,
            "tone_origin": self.tone_origin,
        }


def delsarte_goethals_code(m: int, r: int) -> BinaryCode:
    """Generator j·m + k has t_j = α^k in the forms Tr(t_0·xy) and Tr(t_j·(x·y^(2^j) + x^(2^j)·y))."""
    trace = Field(m).trace_of_power
    k, x, y = np.ogrid[:m, :m, :m]
    forms = [trace(k + x + (y << j)) ^ trace(k + (x << j) + y) for j in range(1, r + 1)]
    matrices = np.concatenate([trace(k + x + y), *forms]).astype(np.int64)
    rows = bits_of(np.arange(1 << m), m)
    exponents = [(matrix.trace() + (rows @ matrix * rows).sum(axis=1)) % 4 for matrix in matrices]
    return BinaryCode(m, np.array(exponents, np.uint8), matrices, tone_origin=(1 << m) - 1)


def bch_code(m: int, t: int) -> BinaryCode:
    """Generator (j − 1)·m + k is the codeword Tr(α^k·x^(2j+1)), plus its bits 1 and 2 for the sign."""
    field = Field(m)
    powers, k = np.divmod(np.arange((t - 1) * m), m)
    words = field.trace_of_power(k[:, None] + (2 * powers[:, None] + 3) * field.logarithms)
    words[:, 0] = 0
    units = 1 << np.arange(m)
    matrices = words[:, units[:, None] ^ units] ^ words[:, units, None] ^ words[:, None, units]
    exponents = 2 * (words ^ words[:, 1:2] ^ words[:, 2:3])
    return BinaryCode(m, exponents, matrices.astype(np.int64), tone_origin=1 ^ 2)
