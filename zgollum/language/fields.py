"""The field types of the analysis file, and its readable validation errors."""

import contextlib
import math
import os
import re
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from zgollum._util.names import suggest
from zgollum.errors import AnalysisError
from zgollum.language.expression import parse

# What a stored analysis holds in place of objects that only lived in a Python process.
IN_MEMORY = "<memory>"
EVERY_PROCESS = "*"
# In a varied weight, the name of the one that it replaces.
NOMINAL_WEIGHT = "nominal_weight"
# The forms of a key that takes a plain value or a block. Errors leave out these tags.
PLAIN, BLOCK, BY_NAME = "<plain>", "<block>", "<by name>"
BY_FORM = Discriminator(lambda value: BLOCK if isinstance(value, Mapping | BaseModel) else PLAIN)
_NOT_KEYS = (PLAIN, BLOCK, BY_NAME, "[key]", "*")
# Any other empty key is a slip that would change the result, as `select:` with its cut lost.
_MAY_BE_NULL = ("tree", "steps")
_SMOOTH_FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh")
_SMOOTH = ("name", "constant", "negative", "+", "-", "*", "/", "**", *_SMOOTH_FUNCTIONS)


class Section(BaseModel):
    """A block of the file, which refuses keys that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, content: Any) -> Any:
        problems = []
        for key, value in content.items() if isinstance(content, Mapping) else ():
            if key not in cls.model_fields:
                problems.append(f"unknown key {key!r}. {suggest(key, cls.model_fields)}")
            elif value is None and key not in _MAY_BE_NULL:
                problems.append(f"the key {key} is empty. Give it a value, or remove it.")
        if problems:
            raise ValueError(" ".join(problems))
        return content

    def says(self, key: str) -> bool:
        """Tell whether a key is given, and has another value than its default."""
        return bool(getattr(self, key) != type(self).model_fields[key].default)


def describe(error: ValidationError) -> str:
    """Return one line for each problem, led by the path of its key."""
    lines = []
    for problem in (p for p in error.errors() if p["type"] != "default_factory_not_called"):
        key = ".".join(str(part) for part in problem["loc"] if part not in _NOT_KEYS)
        text = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "missing":
            text = "this key is required"
        elif problem["type"] in ("model_type", "dict_type"):
            text = "expected a block of keys and values"
        elif problem["type"] == "literal_error":
            choices = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "")
            given = str(problem["input"])
            text = f"{given!r} is not allowed. {suggest(given, choices.split(', '))}"
        elif problem["type"] != "value_error":
            text += f", not {repr(problem['input'])[:60]}"
        lines.append(f"{key}: {text}" if key else text)
    return "\n".join(lines)


@contextlib.contextmanager
def under(key: str) -> Iterator[None]:
    """Lead an error's message by the key that it concerns."""
    try:
        yield
    except AnalysisError as error:
        raise AnalysisError(f"{key}: {error}") from None


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _expression(value: Any) -> str:
    if value is None:
        raise ValueError("it is empty; give it an expression, or remove it")
    if not isinstance(value, str | Real):
        raise ValueError(f"expected an expression, not {repr(value)[:60]}")
    parse(str(value))
    return str(value)


def _formula(value: Any) -> str:
    for node in parse(text := _expression(value)).walk():
        if node.op not in _SMOOTH or (node.op == "constant" and isinstance(node.value, str)):
            raise ValueError(
                f"in {text!r}: a rate is made of parameters, numbers, + - * / **, and the "
                f"functions {', '.join(_SMOOTH_FUNCTIONS)}; a factor for each event goes in weight"
            )
    return text


def _number_or_expression(value: Any) -> float | str:
    text = _expression(value)
    try:
        number = float(text)
    except ValueError:
        if parse(text).leaves("name") or parse(text).leaves():
            return text
        number = math.nan
    if not 0 < number < math.inf:
        raise ValueError(f"expected a positive number, or an expression of columns, not {text!r}")
    return number


def distinct_values(given: Any) -> Any:
    """Refuse keys such as 1 and "+1.0", which are one number."""
    seen: dict[float, Any] = {}
    for key in given if isinstance(given, Mapping) else ():
        try:
            number = float(key)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f"a key is a value of the parameter, as -1 or 1, not {key!r}"
            ) from None
        if number in seen:
            raise ValueError(f"{seen[number]!r} and {key!r} are the same value; remove one")
        seen[number] = key
    return given


def _name(value: str) -> str:
    if not (value.isidentifier() and value.isascii() and value[0].isalpha()):
        raise ValueError(f"{value!r} is no name: start with a letter; use letters, digits and _")
    return value


def _region_name(value: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_]*", value):
        raise ValueError(f"{value!r} is no name: use letters, digits and _, and start without _")
    return value


def _distinct(values: list[str]) -> list[str]:
    for position, value in enumerate(values):
        if value in values[:position]:
            raise ValueError(f"{value!r} is listed twice")
    return values


def _sources(value: Any, info: ValidationInfo) -> list[Any]:
    folder = (info.context or {}).get("folder")
    sources = []
    for source in as_list(value):
        if source is None or (isinstance(source, str) and not source) or isinstance(source, Real):
            raise ValueError(f"expected a path, not {source!r}")
        if isinstance(source, str | os.PathLike):
            source = os.fspath(source)
            if folder is not None and source != IN_MEMORY and "://" not in source:
                source = str(folder / os.path.expanduser(source))
        sources.append(source)
    return sources


def _shift(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, Mapping) and value:
        return {str(column): _expression(text) for column, text in value.items()}
    if callable(value) or (isinstance(value, str) and value == IN_MEMORY):
        return value
    if isinstance(value, str) and value.rpartition(":")[0]:
        module, _, function = value.rpartition(":")
        if module.endswith(".py"):
            module = _sources(module, info)[0]
        return f"{module}:{function}"
    raise ValueError("expected {column: expression}, or a function as 'file.py:name'")


def _bounds(value: Any) -> Any:
    if len(as_list(value)) != 2:
        raise ValueError("expected [low, high], with null for an open end")
    # JSON has no infinity.
    return [None if end in (math.inf, -math.inf) else end for end in as_list(value)]


_TEXT = {"type": "string"}
_TEXTS = {"anyOf": [_TEXT, {"type": "array", "items": _TEXT}]}
_FORMULA = {"type": ["string", "number", "boolean"]}

Expression = Annotated[str, BeforeValidator(_expression), WithJsonSchema(_FORMULA)]
Formula = Annotated[str, BeforeValidator(_formula), WithJsonSchema(_FORMULA)]
Total = Annotated[Any, PlainValidator(_number_or_expression), WithJsonSchema(_FORMULA)]
Order = Annotated[int, Field(ge=1, le=6)]
Name = Annotated[str, AfterValidator(_name)]
RegionName = Annotated[str, AfterValidator(_region_name)]
Names = Annotated[
    list[str], BeforeValidator(as_list), AfterValidator(_distinct), WithJsonSchema(_TEXTS)
]
Values = Annotated[dict[float, str], BeforeValidator(distinct_values)]
Features = Annotated[list[Expression], AfterValidator(_distinct)]
Bounds = Annotated[tuple[float | None, float | None], BeforeValidator(_bounds)]
Sources = Annotated[
    list[Any],
    BeforeValidator(_sources),
    PlainSerializer(lambda items: [s if isinstance(s, str) else IN_MEMORY for s in items]),
    WithJsonSchema(_TEXTS),
]
Shift = Annotated[
    Any,
    BeforeValidator(_shift),
    PlainSerializer(lambda shift: IN_MEMORY if callable(shift) else shift),
    WithJsonSchema({"anyOf": [_TEXT, {"type": "object", "additionalProperties": _FORMULA}]}),
]
