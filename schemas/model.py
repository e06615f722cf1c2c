"""The base of the input models: strict about names and types, clear about what is wrong."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from .errors import InputError, shown, suggestion

ID_PATTERN = "[0-9a-f]{32}"
is_id = re.compile(ID_PATTERN).fullmatch


def _number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_ | str | bytes):
        raise ValueError(f"expected a number, got {shown(value)}")
    return value.item() if isinstance(value, np.generic) else value


# Put it after the bounds, `Annotated[int, Field(ge=1), Numeric]`, so that they reach the JSON schema.
Numeric = BeforeValidator(_number)
Whole = Annotated[int, Numeric]


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, data: object, where: str) -> Self:
        """Validate `data`, or raise an `InputError` for its first fault, named `where.field`."""
        if isinstance(data, cls):
            return data
        if not isinstance(data, Mapping):
            raise InputError(f"expected an object, got {shown(data)}", where)
        # First, because a misspelt field also shows up as a missing one.
        for name in data:
            if name not in cls.model_fields:
                raise InputError(f"unknown field {shown(name)}; {suggestion(name, cls.model_fields)}", where)
        try:
            return cls.model_validate(dict(data))
        except ValidationError as error:
            fault = error.errors(include_url=False)[0]
            field = ".".join([where, *(str(part)[:40] for part in fault["loc"])])
            if fault["type"] == "missing":
                raise InputError("this field is required", field) from None
            if fault["type"] == "value_error":
                raise InputError(fault["msg"].removeprefix("Value error, "), field) from None
            expected = fault["msg"].replace("Input should be", "expected")
            raise InputError(f"{expected}, got {shown(fault['input'])}", field) from None

    def _fill(self, **derived: object) -> None:
        """For validators: give each of these fields its derived value unless the user set it."""
        for name, value in derived.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)
                self.model_fields_set.add(name)
