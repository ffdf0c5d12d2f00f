"""The commented text of a first analysis file."""

import json
import os
import re
import textwrap
from collections.abc import Iterable, Iterator
from itertools import accumulate
from pathlib import Path

from zgollum.cli.first_analysis.features import Features, choose_features, column, words
from zgollum.cli.first_analysis.marks import GUESS
from zgollum.cli.first_analysis.processes import Process, signals, sort_tables, weight_column
from zgollum.cli.first_analysis.tables import Table
from zgollum.errors import DataError
from zgollum.events.readers.sources import expand

_LISTING_WIDTH = 160
_PLAIN = re.compile(
    r"(?!(null|true|false)$)[A-Za-z_][\w.*/()=+ -]*(?<! )", re.ASCII | re.IGNORECASE
)


def first_analysis(tables: list[Table], folder: Path, schema: str) -> str:
    """Return the text of an analysis file in `folder`, beside the file `schema`."""
    filled = [table for table in tables if table.readers]
    if not filled:
        raise DataError("none of these files holds an event, so there is nothing to describe")
    processes, data = sort_tables(filled)
    features = choose_features(filled)
    blocks = [
        [f"# yaml-language-server: $schema=./{schema}"],
        _comment(
            "A first analysis, from zgollum init. It knows your files' names and columns, but not "
            "your physics: no result means anything until you have checked each line that is "
            "marked as a guess. Remove each mark as you do so."
        ),
        _luminosity(processes),
        _features(features),
        ["processes:", *(line for p in processes for line in _process(p, folder))],
        *(
            _guess(f"{_listing(table.files)}: left out, since there are no events in it.")
            for table in tables
            if table not in filled
        ),
        _data(data, folder),
        _regions(features),
        _parameters(processes, features),
    ]
    return "\n\n".join(filter(None, map("\n".join, blocks))) + "\n"


def _luminosity(processes: list[Process]) -> Iterator[str]:
    if any(process.needs_cross_section or process.is_les_houches for process in processes):
        yield from _guess("the luminosity is a placeholder. Give yours, in 1/pb.")
        yield "luminosity: 1000"


def _features(features: Features) -> Iterator[str]:
    if features.define:
        yield "define:"
        yield from (f"  {name}: {_quoted(text)}" for name, text in features.define.items())
    if features.chosen:
        yield from _guess(
            "these features are what the networks see. Keep those that your simulation describes "
            "well, and none that only the simulation has."
        )
        if any(feature.startswith("at(") for feature in features.chosen):
            yield "# at(x, 0, -999) is a collection's first object as stored, or else -999."
        yield "features:"
        yield from (f"  - {_quoted(feature)}" for feature in features.chosen)
    for reason, names in features.left_out.items():
        yield from _comment(f"Not used ({reason}): {_listing(names)}")


def _source(table: Table, folder: Path) -> Iterator[str]:
    if len(table.files) > 1:
        yield from _guess(f"these {len(table.files)} files are parts of one sample.")
    paths = [_quoted(_seen_from(folder, path)) for path in _as_pattern(table.files)]
    yield from [f"files: {paths[0]}"] if len(paths) == 1 else ["files:", *_in(paths, "  - ")]
    if table.tree:
        if table.other_trees:
            yield from _guess(f"these trees are left out: {_listing(table.other_trees)}.")
        yield f"tree: {_quoted(table.tree)}"


def _process(process: Process, folder: Path) -> Iterator[str]:
    lines, name = list(_source(process.table, folder)), process.name
    if process.select:
        lines += [*_guess(f"this cut picks out {name}."), f"select: {_quoted(process.select)}"]
    yield f"  {_quoted(name)}:"
    yield from _in([*lines, *_normalisation(process)], "    ")


def _normalisation(process: Process) -> Iterator[str]:
    name, weight = process.name, process.weight
    if process.is_les_houches:
        yield "# The mean of these weights is the file's cross section, in pb."
        yield "weight: weight"
        return
    taken = weight_column(process.table)
    factors = [
        own
        for own in process.table.columns
        if {"weight", "weights", "sf"} & set(words(own)) and own != taken
    ]
    others = f" These are not applied: {_listing(sorted(factors, key=len))}." if factors else ""
    if not weight:
        yield from _guess(
            f"{name} has no weight that init knows, so each simulated event counts as one "
            f"expected event. Give weight, or cross_section and luminosity.{others}"
        )
    elif process.needs_cross_section:
        yield from _guess(f"{weight} is the whole weight of {name}.{others}")
    else:
        yield from _guess(
            f"{weight} is the whole weight of {name}, and its sum is the number of expected "
            f"events. If it is not, give cross_section and luminosity.{others}"
        )
    yield f"weight: {_quoted(weight) if weight else 1}"
    if process.needs_cross_section:
        yield from _guess(f"the cross section of {name} is a placeholder. Give yours, in pb.")
        yield "cross_section: 1"
        yield from _guess(
            f"{process.recorded_sum} is the sum of weights of {name} before any skim."
            if process.recorded_sum
            else f"{name} was not skimmed. If it was, give the sum of weights before the skim."
        )
        yield f"sum_of_weights: {_quoted(process.recorded_sum or weight or '')}"


def _data(data: list[Table], folder: Path) -> Iterator[str]:
    if not data:
        yield "# No file looks like observed data. Asimov fits and toys need none."
        yield "# data: {files: data.root}"
        return
    weighted = [name for table in data if (name := weight_column(table))]
    yield from _guess(
        f"these are observed events, not simulation: {_listing([table.name for table in data])}."
        + " An event that is in two of them counts twice." * (len(data) > 1)
        + (f" Each counts once, whatever its {weighted[0]}." if weighted else "")
    )
    yield "data:"
    if len(data) == 1:
        yield from _in(_source(data[0], folder), "  ")
        return
    yield "  samples:"
    for table in data:
        lines = list(_source(table, folder))
        first = next(k for k, line in enumerate(lines) if not line.startswith("#"))
        yield from (("    - " if k == first else "      ") + line for k, line in enumerate(lines))


def _regions(features: Features) -> Iterator[str]:
    yield from _guess("one region holds all events. Give it your cuts, and add control regions.")
    yield "regions:"
    yield "  all_events:"
    if features.chosen:
        yield "    kind: unbinned"
        yield f"    # select: {_quoted(features.chosen[0] + ' > 0')}"
    else:
        yield "    kind: counting   # No column suits as a feature, so events are only counted."
    yield "    # blind: true   # This leaves its observed events unread."


def _parameters(processes: list[Process], features: Features) -> Iterator[str]:
    name, *rest = (named := signals(processes)) or [processes[0].name]
    why = "by its name" if named else "only because it comes first"
    also = f" These look like signals too, but count as background: {_listing(rest)}." * bool(rest)
    lines = [
        *_guess(f"mu multiplies {name}, which is taken for the signal {why}.{also}"),
        f"mu: {{kind: poi, processes: [{_quoted(name)}]}}",
        *_guess("there is no systematic uncertainty. Below are patterns, with made-up sizes."),
        "# lumi: {kind: lognormal, size: 0.02}",
    ]
    for other in [process.name for process in processes if process.name != name][:1]:
        lines.append(f"# {other}_rate: {{kind: free, processes: [{_quoted(other)}]}}")
    for stored in [own for own in features.chosen if "(" not in own and "pt" in words(own)][:1]:
        shift = f"{_quoted(stored)}: {stored} * (1 + 0.01 * scale)"
        lines.append(f"# scale: {{kind: shape, shift: {{{shift}}}}}")
    yield "parameters:"
    yield from _in([*lines, *_in(_weight_variations(processes), "# ")], "  ")


def _weight_variations(processes: list[Process]) -> Iterator[str]:
    def having(*columns: str) -> str:
        found = (p for p in processes if set(columns) <= set(p.table.columns))
        return ", ".join(_quoted(process.name) for process in found)

    if own := having("LHEScaleWeight"):
        envelope = "nominal_weight * LHEScaleWeight[[0, 1, 3, 5, 7, 8]]"
        yield f'qcd_scale: {{kind: shape, processes: [{own}], envelope: "{envelope}"}}'
    for weight in dict.fromkeys(process.weight for process in processes):
        up, down = f"{weight}_up", f"{weight}_down"
        if own := having(up, down):
            both = f"{{1: {_quoted(column(up))}, -1: {_quoted(column(down))}}}"
            yield f"{weight}_shape: {{kind: shape, processes: [{own}], weights: {both}}}"


def _as_pattern(files: list[str]) -> list[str]:
    """Return a glob in place of many files, if it matches just those."""
    first = files[0]
    if len(files) > 3 and not re.search(r"[*?\[]|://", first):
        for number in re.finditer(r"\d+(?=[^/]*$)", first):
            pattern = f"{first[: number.start()]}*{first[number.end() :]}"
            if set(map(str, expand(pattern))) == set(files):
                return [pattern]
    return files


def _seen_from(folder: Path, path: str) -> str:
    if "://" in path:
        return path
    # Links among the folders are followed, so that .. means the same from both places.
    whole, folder = Path(path).parent.resolve() / Path(path).name, folder.resolve()
    near = os.path.relpath(whole, folder) if whole.is_relative_to(folder.parent) else str(whole)
    return f"./{near}" if near.startswith("~") else near


def _quoted(text: str) -> str:
    """Return text as YAML reads it back, also inside braces."""
    if _PLAIN.fullmatch(text):
        return text
    return "".join(
        c if c.isprintable() else f"\\U{ord(c):08x}" for c in json.dumps(text, ensure_ascii=False)
    )


def _listing(names: list[str]) -> str:
    shown = max(1, sum(end < _LISTING_WIDTH for end in accumulate(len(n) + 2 for n in names)))
    return ", ".join(names[:shown]) + f" and {len(names) - shown} more" * (len(names) > shown)


def _comment(text: str) -> list[str]:
    # A line break in a column's name must not end the comment.
    visible = "".join(c if c.isprintable() else "?" for c in text)
    lines = textwrap.wrap(visible, 92, break_long_words=False, break_on_hyphens=False)
    return [f"# {line}" for line in lines]


def _guess(text: str) -> list[str]:
    first, *rest = _comment(f"{GUESS} {text}")
    return [first, *(line.replace("# ", "#   ", 1) for line in rest)]


def _in(lines: Iterable[str], margin: str) -> Iterator[str]:
    return (margin + line for line in lines)
