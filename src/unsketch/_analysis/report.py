"""What `unsketch analyze` finds. These are also the fields of its JSON."""

from typing import Any

from pydantic import BaseModel


class Coherence(BaseModel):
    value: float
    estimate: bool  # from a sample of the columns, and so a lower bound
    gaussian: float  # of as many Gaussian columns
    welch_bound: float


class Condition(BaseModel):
    holds: bool
    estimate: bool


class Strip(BaseModel):
    st1: Condition
    st2: Condition
    st3: Condition
    eta: float


class Supports(BaseModel):
    """Estimates from the Gram matrices of random sets of `spikes` columns."""

    spikes: int
    isometry: float  # the farthest of any eigenvalue from 1
    condition: float | None  # the mean, over those that are not singular
    condition_deviation: float | None
    singular: float  # their share


class Recovery(BaseModel):
    spikes: int
    decibels: float | None
    success: float


class Analysis(BaseModel):
    descriptor: dict[str, Any]
    rows: int  # complex ones, if the measurements are
    length: int
    columns_examined: int
    trials: int
    solver: str
    column_norms: tuple[float, float]  # the least and the greatest
    coherence: Coherence
    strip: Strip | None  # None where the entries differ in modulus
    supports: list[Supports]
    gaussian_supports: list[Supports]
    recovery: list[Recovery]
