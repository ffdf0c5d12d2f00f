"""Which columns are taken for features."""

import keyword
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from zgollum.cli.first_analysis.tables import Table, graph
from zgollum.errors import DataError
from zgollum.events.frame import Frame
from zgollum.language.expression import CONSTANTS

_MOST = 40
_ABSENT = -999
# A network would learn from these what tells the samples apart, but not the collisions.
_NOT_MEASURED = {
    "weights": r"\b(weights?|wgt|sf|xsec|xs|scale ?factor)\b|^w( up| down| dn)?$",
    "generator's truth": r"\b(gen|generator|truth|true|mc|lhe|htxs|parton)\b",
    "labels and bookkeeping": r"\b(run|lumi|luminosity|index|idx|dsid|entry|row|unnamed|seed|fold"
    r"|labels?|process|sample|class|target|signal|hlt|flag|trigger|triggers)\b"
    r"|^(id|event|evt)( ?(number|id|no|nr))?$|^event [a-z ]*(time|id)$|^$",
    "variations": r"\b(up|down|dn)$",
}
_OBJECTS = re.compile(
    r"(Analysis)?(muon|electron|tau|taujet|jet|photon|mu|el|lep|lepton|ph)s?(AuxDyn)?[._]"
    r"(pt|eta|px|py|pz)(_NOSYS)?|(met|met_met|(met|MissingET)[._](pt|px|py|met))(_NOSYS)?",
    re.IGNORECASE,
)
_OUTGOING = "[particles.status == 1]"
_FINAL_STATE = {
    "outgoing": f"p4_cartesian(particles.px, particles.py, particles.pz, particles.e){_OUTGOING}",
    "by_pt": "outgoing[argsort(-pt(outgoing))]",
}
_OF_FINAL_STATE = ("mass(sum(outgoing))", "sum(pt(outgoing))", "pt(by_pt[0])", "energy(by_pt[0])")


@dataclass
class Features:
    chosen: list[str] = field(default_factory=list)
    define: dict[str, str] = field(default_factory=dict)
    # The columns that are not used, by the reason.
    left_out: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))


def words(name: str) -> list[str]:
    """Split a name at punctuation, digits and capitals: genHT_1 gives gen, ht and 1."""
    return [w.lower() for w in re.findall(r"[A-Z]{2,}(?![a-z])|[A-Z]?[^\W\dA-Z_]+|[A-Z]|\d+", name)]


def column(name: str) -> str:
    """Return the expression for a column of any name."""
    parts = name.split(".")
    plain = name.isascii() and name not in CONSTANTS and ".__" not in name
    if plain and all(part.isidentifier() and not keyword.iskeyword(part) for part in parts):
        return name
    return f"column({literal(name)})"


def literal(value: object) -> str:
    # After an escaped quote, an expression would take a # for the start of a comment.
    return repr(value).replace("#", r"\x23")


def choose_features(tables: list[Table]) -> Features:
    """Take the measured quantities that all tables have, and that are numbers which vary."""
    if all(table.readers[0].stated() for table in tables):
        return Features(list(_OF_FINAL_STATE), dict(_FINAL_STATE))
    found, names = Features(), []
    shared = set.intersection(*(set(table.columns) for table in tables))
    for name in dict.fromkeys(name for table in tables for name in table.readers[0].columns):
        spelled = " ".join(words(name.replace("MC", "_mc_")))
        reasons = [why for why, rule in _NOT_MEASURED.items() if re.search(rule, spelled)]
        reasons += ["not in every file, or there twice"] * (name not in shared)
        if reasons:
            found.left_out[reasons[0]].append(name)
        else:
            names.append(name)
    if len(names) > _MOST:
        # The objects of a full event record, or else the first columns of a wide table.
        objects = list(filter(_OBJECTS.fullmatch, names))
        is_record = len(objects) > 2 or any("." in name for name in objects)
        kept = (objects if is_record else names)[:_MOST]
        rest = [name for name in tables[0].columns if name not in kept]
        found.left_out = defaultdict(list, {"too many to take all": rest})
        names = kept
    frames = [table.first_events(names) for table in tables]
    counted, seen = set[str](), set[int]()
    for name in names:
        for expression in _expressions(name, frames[0], counted):
            if fault := _fault(expression, frames, seen):
                found.left_out[fault].append(expression)
            else:
                found.chosen.append(expression)
    return found


def _expressions(name: str, frame: Frame, counted: set[str]) -> Iterator[str]:
    """Yield a column; or, of a collection, its size and its first object."""
    if name not in frame.names or isinstance(frame.column(name), np.ndarray):
        yield column(name)
        return
    if (collection := re.split("[._]", name)[0]) not in counted:
        counted.add(collection)
        yield f"count({column(name)})"
    yield f"at({column(name)}, 0, {_ABSENT})"


def _fault(expression: str, frames: list[Frame], seen: set[int]) -> str | None:
    node = graph(expression)
    if not all(set(node.leaves()) <= set(frame.names) for frame in frames):
        return "not numbers for each event"
    try:
        values = [frame.numbers(node, expression) for frame in frames]
    except DataError:
        return "not numbers for each event"
    if not all(np.isfinite(own).all() for own in values):
        return "NaN or infinite in some events"
    if all(own.min() == own.max() for own in values):
        return "constant in each sample"
    if (content := hash(np.concatenate(values, dtype=float).tobytes())) in seen:
        return "equal to another"
    seen.add(content)
    return None
