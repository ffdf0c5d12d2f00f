"""Keys that stand for longer declarations, written out before the analysis is validated."""

import os
from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from zgollum._util.names import suggest
from zgollum.errors import AnalysisError
from zgollum.language.attachments import located, read_json
from zgollum.language.fields import as_list

_METADATA = "metadata."
_NORMALISATION = ("cross_section", "sum_of_weights")


def spelled_out(content: Mapping[str, Any], folder: Path | None) -> dict[str, Any]:
    """Return the content without `each`, `fileset` and `datasets`. Validation does the rest."""
    found = dict(content)
    fileset = _Fileset(found.pop("fileset", None), folder)
    if isinstance(parameters := found.get("parameters"), Mapping):
        found["parameters"] = _each(parameters)
        for name, own in found["parameters"].items():
            if isinstance(own, Mapping) and isinstance(own.get("files"), Mapping):
                files = {
                    value: fileset.by_name(
                        _with_metadata(entry, found.get("processes")),
                        f"parameters.{name}.files.{value}",
                    )
                    for value, entry in own["files"].items()
                }
                found["parameters"][name] = {**own, "files": files}
    if "processes" in found:
        found["processes"] = fileset.by_name(found["processes"], "processes")
    if "data" in found:
        found["data"] = fileset.source(found["data"], "data")
    return found


def _with_metadata(entry: Any, processes: Any) -> Any:
    """Let a variation's data sets take from their own metadata what the nominal ones do."""
    if not isinstance(entry, dict) or not isinstance(processes, Mapping):
        return entry
    found = dict(entry)
    for name, block in entry.items():
        if (
            isinstance(block, dict)
            and "datasets" in block
            and isinstance(processes.get(name), dict)
        ):
            kept = {k: v for k, v in processes[name].items() if k in (*_NORMALISATION, "weight")}
            if any(str(value).startswith(_METADATA) for value in kept.values()):
                found[name] = kept | block
    return found


def _each(parameters: Mapping[str, Any]) -> dict[str, Any]:
    found = dict(parameters)
    for name, own in parameters.items():
        if not isinstance(own, Mapping) or "each" not in own:
            continue
        entries, rest = as_list(own["each"]), {k: v for k, v in own.items() if k != "each"}
        if not entries or not all(type(entry) in (str, int) for entry in entries):
            raise AnalysisError(f"parameters.{name}.each: expected a list of names or numbers")
        if "{}" not in repr(rest):
            raise AnalysisError(f"parameters.{name}: write {{}} where each entry belongs")
        category = {"category": name} if own.get("kind") in ("shape", "lognormal") else {}
        made = {f"{name}_{entry}": category | _filled(rest, str(entry)) for entry in entries}
        if len(made) < len(entries) or not made.keys().isdisjoint(found):
            raise AnalysisError(f"parameters.{name}.each: two parameters would have one name")
        found = {k: v for n in found for k, v in (made if n == name else {n: found[n]}).items()}
    return found


def _filled(value: Any, entry: str) -> Any:
    if isinstance(value, dict):
        return {_filled(key, entry): _filled(item, entry) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_filled(item, entry) for item in value]
    return value.replace("{}", entry) if isinstance(value, str) else value


class _Fileset:
    """Coffea's table of data sets, each with its files, their tree and some metadata."""

    def __init__(self, given: Any, folder: Path | None) -> None:
        self._folder = folder or Path()
        if isinstance(given, str | os.PathLike):
            path = located(os.fspath(given), folder)
            given, self._folder = read_json(path), path.parent
        if not isinstance(given, Mapping | None):
            raise AnalysisError("fileset: expected data sets by name, or a JSON file of them")
        self._sets: Mapping[str, Any] = given or {}

    def by_name(self, blocks: Any, key: str) -> Any:
        if not isinstance(blocks, dict):
            return blocks
        return {name: self.source(block, f"{key}.{name}") for name, block in blocks.items()}

    def source(self, block: Any, key: str) -> Any:
        if not isinstance(block, dict):
            return block
        if isinstance(block.get("samples"), list) and "datasets" not in block:
            each = (self._samples(s, f"{key}.samples.{k}") for k, s in enumerate(block["samples"]))
            return {**block, "samples": [sample for own in each for sample in own]}
        if len(samples := self._samples(block, key)) == 1:
            return samples[0]
        own = ("files", "tree", "weight", *_NORMALISATION)
        rest = {k: v for k, v in samples[0].items() if k not in own}
        return {**rest, "samples": [{k: s[k] for k in own if k in s} for s in samples]}

    def _samples(self, block: Any, key: str) -> list[Any]:
        """Return one sample of all its data sets; or one of each, if their metadata differ."""
        if not isinstance(block, dict) or "datasets" not in block:
            return [block]
        if "files" in block or "samples" in block or not self._sets:
            raise AnalysisError(
                f"{key}: datasets takes the place of files, and needs the top-level key fileset"
            )
        names: list[str] = []
        for pattern in map(str, as_list(block["datasets"]) or [""]):
            if not (found := [n for n in self._sets if n == pattern or fnmatchcase(n, pattern)]):
                raise AnalysisError(
                    f"{key}: the fileset has no {pattern!r}. {suggest(pattern, self._sets)}"
                )
            names += [name for name in found if name not in names]
        rest = {k: v for k, v in block.items() if k != "datasets"}
        asked = [k for k in _NORMALISATION if str(block.get(k)).startswith(_METADATA)]
        if asked and len(names) > 1 and isinstance(block.get("sum_of_weights"), int | float):
            raise AnalysisError(f"{key}: each data set has its own sum_of_weights, not one number")
        if asked == ["sum_of_weights"]:
            # Extensions of one sample share a cross section.
            total = sum(self._metadata(name, block[asked[0]], key) for name in names)
            rest, asked = rest | {asked[0]: total}, []
        return [
            {**self._files(group, key, rest.get("tree")), **rest}
            | {k: self._metadata(group[0], block[k], key) for k in asked}
            for group in ([[name] for name in names] if asked else [names])
        ]

    def _metadata(self, name: str, wanted: str, key: str) -> float:
        entry, wanted = self._sets[name], wanted.removeprefix(_METADATA)
        known = entry.get("metadata") if isinstance(entry, Mapping) else None
        known = known if isinstance(known, Mapping) else {}
        if type(known.get(wanted)) not in (int, float):
            raise AnalysisError(
                f"{key}: the metadata of {name} have no number {wanted!r}. {suggest(wanted, known)}"
            )
        return known[wanted]

    def _files(self, names: list[str], key: str, tree: str | None) -> dict[str, Any]:
        paths, trees = [], set()
        for name in names:
            entry = self._sets[name]
            entry = entry if isinstance(entry, Mapping) else {"files": entry}
            files = entry.get("files")
            listed = (
                files.items() if isinstance(files, Mapping) else [(f, None) for f in as_list(files)]
            )
            for path, own in listed or [(None, None)]:
                if not isinstance(path, str | os.PathLike):
                    raise AnalysisError(f"fileset.{name}: expected the key files, with paths")
                own = own.get("object_path") if isinstance(own, Mapping) else own
                trees.add(tree or str(own or entry.get("treename") or ""))
                remote = "://" in str(path)
                paths.append(path if remote else self._folder / os.path.expanduser(path))
        if len(trees) > 1:
            raise AnalysisError(
                f"{key}: its files name the trees {', '.join(sorted(trees))}; list their data sets "
                "as separate samples"
            )
        return {"files": paths, "tree": trees.pop() or None}
