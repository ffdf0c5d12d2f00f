"""The immutable parts that results are made of."""

from typing import Annotated, Any, NoReturn, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, WithJsonSchema

T = TypeVar("T")


class _ReadOnly(dict[str, Any]):
    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a result cannot be changed")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return _ReadOnly, (dict(self),)


ByName = Annotated[dict[str, T], AfterValidator(_ReadOnly)]
# JSON has no infinity and no NaN, so they are written as text.
Number = Annotated[
    float,
    WithJsonSchema({"anyOf": [{"type": "number"}, {"enum": ["NaN", "Infinity", "-Infinity"]}]}),
]
Numbers = tuple[Number, ...]
Interval = tuple[Number, Number]


def since_format_2(default: Any) -> Any:
    """Return a field that JSON holds only if it is set, so that older results stay as they are."""
    return Field(default=default, exclude_if=lambda value: value == default)


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="strings")


R = TypeVar("R", bound=Record)


def changed(record: R, **fields: object) -> R:
    """Return a copy with other fields. Unlike pydantic's, it checks them and freezes them."""
    return type(record)(**dict(record) | fields)
