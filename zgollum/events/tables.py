"""The tables of a sample, as its expressions see them."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import PurePath
from typing import Any

from zgollum.analysis.samples import ResolvedSample
from zgollum.analysis.sources import Friend
from zgollum.errors import AnalysisError, DataError
from zgollum.events.readers import Reader, open_sources
from zgollum.events.readers.views import Befriended, Renamed, Suffixed, WithDefaults
from zgollum.language.fields import IN_MEMORY


def open_tables(sample: ResolvedSample, defaults: Mapping[str, Any]) -> list[Reader]:
    files = sample.files
    if isinstance(files, list) and not files:
        raise AnalysisError(f"{sample.key}: no files are given")
    try:
        readers, own = _opened(files, sample.tree), [defaults]
        if sample.nominal and sample.tree != sample.nominal.tree:
            readers = [_in_tree(reader, sample.tree) for reader in readers]
            # A column that only the variation lacks is no missing trigger.
            nominal = _opened(files, sample.nominal.tree) if defaults else []
            own = [{k: v for k, v in defaults.items() if not r.has(k)} for r in nominal] or own
        for friend in sample.friends:
            readers = _befriended(readers, friend, sample)
    except DataError as error:
        raise DataError(f"{sample.key}: {error}") from None
    return [as_seen(reader, sample, defaults) for reader, defaults in zip(readers, cycle(own))]


def as_seen(reader: Reader, sample: ResolvedSample, defaults: Mapping[str, Any]) -> Reader:
    if sample.suffixes:
        defaults = {k: v for k, v in defaults.items() if not k.endswith(sample.suffixes[1])}
    reader = WithDefaults(reader, defaults) if defaults else reader
    return Suffixed(reader, *sample.suffixes) if sample.suffixes else reader


def _opened(files: Any, tree: str | None) -> list[Reader]:
    if isinstance(files, list) and any(isinstance(f, str) and f == IN_MEMORY for f in files):
        raise DataError(
            "these events were in memory, and a model does not keep them; pass them again"
        )
    return open_sources(files, tree=tree)


def _in_tree(reader: Any, tree: str | None) -> Reader:
    if hasattr(reader, "at"):
        return reader.at(tree)
    if getattr(reader, "tree", None) != tree and reader.columns:
        raise DataError(f"{reader.label} has no trees; leave its process out of processes")
    return reader


def _befriended(readers: list[Reader], friend: Friend, sample: ResolvedSample) -> list[Reader]:
    if not friend.files and not friend.tree:
        raise DataError("a friend needs files, a tree or both")
    own: list[Any] = [reader.members[0] for reader in readers]
    # Events that are given as another kind of table bring all their columns themselves.
    tree = friend.tree and friend.tree.replace("{tree}", sample.tree or "{tree}")
    others: list[Any] = [first.at(tree) if hasattr(first, "at") else None for first in own]
    if friend.files:
        others = _opened(friend.files, tree or sample.tree)
        by_name, names = ({PurePath(r.label).name: r for r in rs} for rs in (others, readers))
        if by_name.keys() == names.keys() and len(names) == len(readers) == len(others):
            others = [by_name[name] for name in names]
    if len(others) != len(readers):
        raise DataError(
            f"it has {len(readers)} file(s), and its friend has {len(others)}; give one for each, "
            "in the same order"
        )
    label = ".".join(filter(None, [friend.name, tree])) or "tree"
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
    found = {r.label: r.varied(columns) for r in readers if isinstance(r, Suffixed) and not r.empty}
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
