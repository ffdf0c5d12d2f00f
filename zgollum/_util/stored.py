"""The base of everything in a model's manifest, whose arrays are stored beside it."""

from typing import Annotated, Any

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    ValidationInfo,
    WithJsonSchema,
)

from zgollum._util.hashing import digest


class Stored(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def fingerprint(self) -> str:
        """Return a hash of the whole content."""
        arrays: dict[str, np.ndarray] = {}
        return digest(self.model_dump(mode="json", context=arrays), list(arrays.values()))


def require(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def _array(dtype: type) -> PlainValidator:
    def load(value: Any, info: ValidationInfo) -> np.ndarray:
        if info.context is not None:
            require(isinstance(value, str) and value in info.context, "an array is missing")
            value = info.context[value]
        array: np.ndarray = np.ascontiguousarray(value, dtype=dtype)
        require(np.isfinite(array).all(), "an array holds NaN or infinity")
        return array

    return PlainValidator(load)


def _set_aside(array: np.ndarray, info: SerializationInfo) -> str:
    arrays = info.context
    assert isinstance(arrays, dict)
    # pydantic can serialise a part of a union twice, which must not change the names.
    known = (name for name, own in arrays.items() if own is array)
    name = next(known, f"arrays/{len(arrays)}")
    arrays[name] = array
    return name


_SAVE = PlainSerializer(_set_aside)
_SCHEMA = WithJsonSchema({"type": "string", "description": "The name of an array in the file."})
Float32 = Annotated[np.ndarray, _array(np.float32), _SAVE, _SCHEMA]
Float64 = Annotated[np.ndarray, _array(np.float64), _SAVE, _SCHEMA]
Integers = Annotated[np.ndarray, _array(np.int32), _SAVE, _SCHEMA]
