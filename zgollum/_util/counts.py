"""Arguments that must be whole numbers."""

from numbers import Integral

from zgollum.errors import InputError


def require_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
