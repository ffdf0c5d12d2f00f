"""What an analysis needs of its small files. A model keeps that, and so works when it is moved."""

import gzip
import json
import os
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from zgollum._util.names import suggest
from zgollum.errors import AnalysisError
from zgollum.language.expression import parse

Attachments = Mapping[str, Mapping[str, str]]
"""By the name of a file, as the analysis writes it, each item that is used, as JSON."""

# Half of what a model's manifest may hold.
_MOST_KEPT, _MOST_READ = 2**25, 2**30
_CALL = re.compile(r"\b(correction|certified)\s*\(")


def key_of(kind: str, *name: str) -> str:
    return " ".join([kind, *name])


def attached(content: Any, known: Attachments, folder: Path | None) -> dict[str, dict[str, str]]:
    """Return the `known` items, and all others that the expressions in `content` name."""
    found = {file: dict(items) for file, items in known.items()}
    read: dict[str, Any] = {}
    for function, file, *name in _calls(content):
        if (key := key_of(function, *name)) not in found.setdefault(file, {}):
            read[file] = read[file] if file in read else read_json(located(file, folder))
            item = _correction(file, read[file], *name) if name else _blocks(file, read[file])
            found[file][key] = json.dumps(item, separators=(",", ":"))
    if sum(len(item) for items in found.values() for item in items.values()) > _MOST_KEPT:
        raise AnalysisError(
            f"the corrections in use take over {_MOST_KEPT >> 20} MiB, more than a model keeps; "
            "store the largest as columns of the events"
        )
    return found


def located(file: str, folder: Path | None) -> Path:
    if folder is None:
        raise AnalysisError(f"it needs {file}, which is not among its attachments")
    return folder / os.path.expanduser(file)


def read_json(path: Path) -> Any:
    """Read a JSON file, plain or gzipped."""
    try:
        with path.open("rb") as raw:
            stream = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
            if len(text := stream.read(_MOST_READ + 1)) > _MOST_READ:
                raise ValueError(f"it is over the limit of {_MOST_READ >> 30} GiB")
        return json.loads(text, object_pairs_hook=_distinct)
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise AnalysisError(f"{path} cannot be opened: {error.strerror}") from None
    except (ValueError, OSError, EOFError, RecursionError, zlib.error) as error:
        raise AnalysisError(f"{path} cannot be read as JSON: {error}") from None


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"the key {next(k for k in keys if keys.count(k) > 1)!r} is repeated")
    return found


def _calls(content: Any) -> Iterator[list[str]]:
    if isinstance(content, Mapping):
        content = list(content.values())
    for item in content if isinstance(content, list) else ():
        yield from _calls(item)
    if isinstance(content, str) and _CALL.search(content):
        # Expressions have been validated, so what does not parse is a path or a name.
        with suppress(AnalysisError):
            yield from map(json.loads, parse(content).leaves("file"))


def _blocks(file: str, content: Any) -> list[list[int]]:
    """Return each certified range as its run, its first block and its last."""
    try:
        ranges = [[int(run), *ends] for run, own in content.items() for ends in own]
        sound = all(0 <= run < 2**31 and 0 <= a <= b < 2**32 for run, a, b in ranges)
    except (AttributeError, TypeError, ValueError):
        ranges, sound = [], False
    if not sound or not ranges:
        raise AnalysisError(
            f"{file} is no list of certified luminosity blocks; expected the first and last block "
            'of each range by run, as in {"273158": [[1, 1279]]}'
        )
    return sorted(ranges)


def _correction(file: str, content: Any, name: str) -> dict[str, Any]:
    """Return a set of only this correction, and of those that it is made of."""
    import correctionlib

    try:
        plain, compound = (
            {own["name"]: own for own in content.get(key) or []}
            for key in ("corrections", "compound_corrections")
        )
        kept: dict[str, Any] = {"schema_version": content["schema_version"]}
        if name in compound and name not in plain:
            kept["compound_corrections"] = [compound[name]]
            kept["corrections"] = [plain[n] for n in dict.fromkeys(compound[name]["stack"])]
        elif name in plain:
            kept["corrections"] = [plain[name]]
        else:
            known = [*plain, *compound]
            raise AnalysisError(f"{file} has no correction {name!r}. {suggest(name, known)}")
        correctionlib.CorrectionSet.from_string(json.dumps(kept))
    except AnalysisError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, RuntimeError) as error:
        raise AnalysisError(f"{file} is not in correctionlib's format ({error!r})") from None
    return kept
