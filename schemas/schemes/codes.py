"""Descriptors of the schemes whose matrices come from codes: nothing in them is random."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ..model import Numeric
from .base import MAX_LENGTH, Descriptor

MAX_BITS = 15
MAX_PRIME = 16381
# Beyond t = 3 the BCH columns are not quadratic, so the only search is a sweep of them all.
MAX_QUADRATIC_T = 3
MAX_SWEPT_BITS = 32


def _odd(m: int) -> int:
    if m % 2 == 0:
        raise ValueError(f"expected an odd number from 3 to {MAX_BITS}, got {m}")
    return m


def _is_prime(number: int) -> bool:
    return all(number % factor for factor in range(2, math.isqrt(number) + 1))


def _prime(p: int) -> int:
    if not _is_prime(p):
        below = next(filter(_is_prime, range(p, 2, -1)))
        above = next(filter(_is_prime, range(p, 2 * p)))
        raise ValueError(f"expected a prime, got {p}; the nearest are {below} and {above}")
    return p


Bits = Annotated[int, Field(ge=3, le=MAX_BITS, description="The matrix has 2^m rows."), Numeric]
OddBits = Annotated[Bits, AfterValidator(_odd)]


class KerdockDescriptor(Descriptor):
    """2^m complex measurements of 2^2m entries."""

    scheme: Literal["kerdock"]
    m: OddBits


class DelsarteGoethalsDescriptor(Descriptor):
    """2^m complex measurements of 2^(r+2)m entries."""

    scheme: Literal["delsarte-goethals"]
    m: OddBits
    r: Annotated[int, Field(ge=0, description="Each step multiplies the length by 2^m."), Numeric]

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        defined, indexable = (self.m - 1) // 2, (MAX_LENGTH.bit_length() - 1) // self.m - 2
        if self.r > min(defined, indexable):
            cause = "r is at most (m − 1) / 2" if defined <= indexable else "the length is at most 2^53"
            raise ValueError(f"the limit for m = {self.m} is r = {min(defined, indexable)}, as {cause}")
        return self


class ChirpDescriptor(Descriptor):
    """p complex measurements of p² entries."""

    scheme: Literal["chirp"]
    p: Annotated[int, Field(ge=3, le=MAX_PRIME, description="A prime."), Numeric, AfterValidator(_prime)]


class BchDescriptor(Descriptor):
    """2^m measurements of 2^tm entries."""

    scheme: Literal["bch"]
    m: Bits
    t: Annotated[int, Field(ge=1, description="Each step multiplies the length by 2^m."), Numeric]

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        distinct = 1 << (self.m - 1) // 2  # the greatest t with 2t − 2 < 2^⌈m/2⌉
        searchable = max(MAX_QUADRATIC_T, MAX_SWEPT_BITS // self.m)
        if self.t > min(distinct, searchable):
            cause = (
                "a greater t repeats columns"
                if distinct <= searchable
                else f"beyond t = {MAX_QUADRATIC_T} the length is at most 2^{MAX_SWEPT_BITS}"
            )
            raise ValueError(f"the limit for m = {self.m} is t = {min(distinct, searchable)}, as {cause}")
        return self


MODELS: tuple[type[Descriptor], ...] = (
    KerdockDescriptor,
    DelsarteGoethalsDescriptor,
    ChirpDescriptor,
    BchDescriptor,
)
