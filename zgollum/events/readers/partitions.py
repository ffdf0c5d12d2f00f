"""Parquet data sets in folders, whose names such as year=2018 are columns."""

import os
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from zgollum.errors import DataError

_MISSING = "__HIVE_DEFAULT_PARTITION__"


def files_in(folder: Path) -> list[Path]:
    """Return the Parquet files below a folder. Writers start their own notes with _ or a dot."""

    def refuse(error: OSError) -> None:
        raise DataError(f"{error.filename} cannot be opened: {error.strerror}.")

    found = []
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        folders[:] = [name for name in folders if "=" in name or name[0] not in "_."]
        found += [Path(parent, name) for name in names if name[0] not in "_."]
    for path in [*sorted(found)] or [folder]:
        if path.suffix.lower() not in (".parquet", ".parq", ".pq") or not found:
            raise DataError(
                f"{folder} is a folder, and {f'holds {path.name}' if found else 'is empty'}. Only "
                f"one of Parquet files is read whole; name others by a glob: {folder}/*.root."
            )
    return sorted(found)


def partition_values(paths: list[Any]) -> list[dict[str, Any]]:
    """Return each file's values. A column is one of numbers only if it is so in every file."""
    found: list[dict[str, Any]] = []
    for path in paths:
        parts = path.parent.parts if isinstance(path, Path) else ()
        pairs = (map(unquote, part.split("=", 1)) for part in parts if "=" in part)
        found.append({name: value for name, value in pairs})  # noqa: C416
    for name in {name for own in found for name in own}:
        having = [own for own in found if name in own]
        for kind in (int, _flag, float, str):
            try:
                values = [_value(own[name], kind) for own in having]
                break
            except (ValueError, KeyError):
                continue
        for own, value in zip(having, values, strict=True):
            own[name] = value
    return found


def _flag(text: str) -> bool:
    return {"true": True, "false": False}[text.lower()]


def _value(text: str, kind: Any) -> Any:
    if text == _MISSING:
        return "" if kind is str else float("nan")
    if "_" in text and kind is not str:
        raise ValueError(text)  # Python reads 2016_1 as a number.
    return kind(text)
