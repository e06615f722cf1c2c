"""Arithmetic in GF(2^m) on arrays. Bit i of an element is its coefficient of α^i."""

from typing import Any

import numpy as np

from ...schemas.arrays import Array

# Primitive polynomials, by degree. They are part of the matrices and can never change.
POLYNOMIALS = {
    3: 0xB,
    4: 0x13,
    5: 0x25,
    6: 0x43,
    7: 0x83,
    8: 0x11D,
    9: 0x211,
    10: 0x409,
    11: 0x805,
    12: 0x1053,
    13: 0x201B,
    14: 0x4443,
    15: 0x8003,
}


class Field:
    def __init__(self, bits: int) -> None:
        self.order = (1 << bits) - 1
        powers = [1]
        for _ in range(self.order - 1):
            doubled = powers[-1] << 1
            powers.append(doubled ^ POLYNOMIALS[bits] if doubled >> bits else doubled)
        self._powers = np.array(powers)
        exponents = np.arange(self.order)
        self.logarithms = np.zeros(self.order + 1, np.int64)  # of the elements but 0
        self.logarithms[self._powers] = exponents
        self._traces = np.bitwise_xor.reduce(
            [self._powers[(exponents << j) % self.order] for j in range(bits)]
        )

    def trace_of_power(self, exponents: Any) -> Array:
        """Tr(α^exponents), as 0 or 1."""
        traces: Array = self._traces[exponents % self.order].astype(np.uint8)
        return traces
