"""The tables of a sample, as its expressions see them."""

from collections.abc import Mapping, Sequence
from typing import Any

from zgollum.analysis.fields import IN_MEMORY
from zgollum.analysis.samples import ResolvedSample
from zgollum.analysis.spec import Friend
from zgollum.errors import AnalysisError, DataError
from zgollum.events.readers import Reader, open_sources
from zgollum.events.readers.views import Befriended, Renamed, Suffixed, WithDefaults


def open_tables(sample: ResolvedSample, defaults: Mapping[str, Any]) -> list[Reader]:
    files = sample.files
    if isinstance(files, list) and not files:
        raise AnalysisError(f"{sample.key}: no files are given")
    try:
        readers = _opened(files, sample.tree)
        for friend in sample.friends:
            readers = _befriended(readers, friend, sample)
    except DataError as error:
        raise DataError(f"{sample.key}: {error}") from None
    return [as_seen(reader, sample, defaults) for reader in readers]


def as_seen(reader: Reader, sample: ResolvedSample, defaults: Mapping[str, Any]) -> Reader:
    reader = WithDefaults(reader, defaults) if defaults else reader
    return Suffixed(reader, *sample.suffixes) if sample.suffixes else reader


def _opened(files: Any, tree: str | None) -> list[Reader]:
    if isinstance(files, list) and any(isinstance(f, str) and f == IN_MEMORY for f in files):
        raise DataError(
            "these events were in memory, and a model does not keep them; pass them again"
        )
    return open_sources(files, tree=tree)


def _befriended(readers: list[Reader], friend: Friend, sample: ResolvedSample) -> list[Reader]:
    if not friend.files and not friend.tree:
        raise DataError("a friend needs files, a tree or both")
    own: list[Any] = [reader.members[0] for reader in readers]
    # Events that are given as another kind of table bring all their columns themselves.
    others: list[Any] = [first.at(friend.tree) if hasattr(first, "at") else None for first in own]
    if friend.files:
        others = _opened(friend.files, friend.tree or sample.tree)
    if len(others) != len(readers):
        raise DataError(
            f"it has {len(readers)} file(s), and its friend has {len(others)}; give one for each, "
            "in the same order"
        )
    label = ".".join(filter(None, [friend.name, friend.tree])) or "tree"
    return [
        Befriended(reader, Renamed(other, f"{friend.name}.") if friend.name else other, label)
        if other
        else reader
        for reader, other in zip(readers, others, strict=True)
    ]


def idle_suffixes(
    sample: ResolvedSample, readers: Sequence[Reader], columns: Sequence[str]
) -> str | None:
    """Say why a sample's suffixes would not vary it, or not all its files alike."""
    found = {r.label: r.varied(columns) for r in readers if isinstance(r, Suffixed) and r.rows}
    if not found or not sample.suffixes:
        return None
    if not (every := {name for own in found.values() for name in own}):
        return (
            f"{sample.key}: no column in use has a variant that ends in {sample.suffixes[1]!r}; "
            "check the suffix, or leave this process out of processes"
        )
    for label, own in found.items():
        for name in sorted(every - set(own)):
            return f"{sample.key}: {label} has no column {name!r}, which its other files have"
    return None
