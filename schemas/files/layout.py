"""Which array of a file holds the sketches, and along which axis they lie."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, shown, suggestion
from .storage import Variable


class Layout(NamedTuple):
    """What the reader knows of the sketches it is to find."""

    measurement_count: int
    complex_measurements: bool
    columns: bool
    noun: str = "sketch"

    @property
    def field(self) -> str:
        return "measurements" if self.noun == "sketch" else "signals"

    def width(self, dtype: np.dtype[Any]) -> int:
        """How many numbers of this type make a sketch."""
        if dtype.kind != "c":
            return self.measurement_count
        if not self.complex_measurements:
            raise InputError(
                "got complex numbers, but this descriptor's measurements are real", "measurements"
            )
        return self.measurement_count // 2

    def fits(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
        try:
            self.axis(shape, dtype)
        except InputError:
            return False
        return True

    def axis(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> int | None:
        """The axis that counts sketches, or None when the whole array is one sketch."""
        if shape == (0,):
            return 0
        width = self.width(dtype)
        axes = [axis for axis, size in enumerate(shape) if size != 1 or len(shape) == 2]
        sizes = tuple(shape[axis] for axis in axes)
        pairs = (width // 2, 2) if self.complex_measurements and dtype.kind != "c" else None
        if len(sizes) == 2 and sizes[1] == width and not self.columns:
            return axes[0]
        if len(sizes) == 2 and sizes[0] == width:
            return axes[1]
        if (sizes or (1,)) in ((width,), pairs):
            return None
        if sizes[1:] == pairs:
            return axes[0]
        raise InputError(self.fault(sizes, dtype), self.field)

    def fault(self, sizes: tuple[int, ...], dtype: np.dtype[Any]) -> str:
        width = self.width(dtype)
        unit = "complex values" if dtype.kind == "c" else "values"
        fault = f"expected {width} {unit} a {self.noun}" + " (measurement_count)" * (self.noun == "sketch")
        if len(sizes) > 2:
            return f"{fault} in rows or columns, got shape {sizes}"
        if len(sizes) == 2 and 1 not in sizes:
            fault += f"{' in each column' * self.columns}, got {sizes[0]} rows of {sizes[1]}"
        else:
            fault += f"{' in each column' * self.columns}, got {(total := int(np.prod(sizes)))}"
            if total > width and total % width == 0:
                return f"{fault}; if these are {total // width} end to end, give each its own row"
        if self.complex_measurements and dtype.kind != "c" and width // 2 in sizes:
            return f"{fault}; the measurements are complex, so interleave re, im"
        return fault


def choose(
    variables: Mapping[str, Variable], name: str | None, fits: Callable[[Variable], bool], wanted: str
) -> Variable:
    """The array of this name, or else the only one that fits."""
    if not variables:
        raise InputError("the file holds no array of numbers")
    if name is not None:
        if (found := variables.get(name) or variables.get(name.removeprefix("/"))) is not None:
            return found
        if "" in variables:
            raise InputError("this file holds one array, with no name; leave the variable out", "variable")
        hint = suggestion(name, [each[:60] for each in variables][:20])
        raise InputError(f"the file has no array of numbers called {shown(name)}; {hint}", "variable")
    fitting = {name: each for name, each in variables.items() if len(variables) == 1 or fits(each)}
    if len(fitting) == 1:
        return next(iter(fitting.values()))
    listed = [f"{shown(name)} {each.shape}" for name, each in (fitting or variables).items()]
    listing = ", ".join(listed[:8]) + ", …" * (len(listed) > 8)
    if fitting:
        raise InputError(f"several arrays could be {wanted}: {listing}; name one with --variable", "variable")
    raise InputError(f"no array in the file can be {wanted}; it holds {listing}")
