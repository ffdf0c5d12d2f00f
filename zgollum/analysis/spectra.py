"""A POI with an observable and bins: a process and a parameter for each bin."""

import itertools
from dataclasses import dataclass

from zgollum.analysis.parameters import with_parameters
from zgollum.analysis.spec import Spec, edges_of
from zgollum.errors import AnalysisError

_MOST_BINS = 100


@dataclass(frozen=True)
class Part:
    """A process of the likelihood: a declared one, or its events in one bin of a spectrum."""

    declared: str
    spectrum: str | None = None
    # None for the events outside all bins.
    parameter: str | None = None
    select: str | None = None


def parts_of(spec: Spec) -> dict[str, Part]:
    parts = []
    for process in spec.processes:
        spectra = [
            name
            for name, own in spec.parameters.items()
            if own.observable is not None and process in (own.processes or ())
        ]
        if len(spectra) > 1:
            raise AnalysisError(
                f"parameters.{spectra[1]}: {spectra[0]} splits {process} already; for two "
                "observables, number their joint bins in one expression"
            )
        parts += _split(spec, process, *spectra) if spectra else [(process, Part(process))]
    names = [name for name, _ in parts]
    for name in (name for name in names if names.count(name) > 1):
        raise AnalysisError(f"processes.{name}: a bin of a spectrum has this name too; rename it")
    return dict(parts)


def _split(spec: Spec, process: str, name: str) -> list[tuple[str, Part]]:
    x, edges = spec.parameters[name].observable, edges_of(spec.parameters[name].bins)
    if len(edges) > _MOST_BINS + 1:
        raise AnalysisError(f"parameters.{name}.bins: at most {_MOST_BINS} bins are allowed")

    def between(low: float, high: float) -> str:
        # An event without the truth-level object has no value, and lies outside.
        return f"(isfinite({x}) & (({x}) >= {low!r}) & (({x}) < {high!r}))"

    inside = [
        (f"{process}_{k}", Part(process, name, f"{name}_{k}", between(*ends)))
        for k, ends in enumerate(itertools.pairwise(edges))
    ]
    outside = Part(process, name, None, "~" + between(edges[0], edges[-1]))
    return [*inside, (f"{process}_outside", outside)]


def split_spec(spec: Spec, parts: dict[str, Part]) -> Spec:
    """Return the analysis with the processes and the parameters of the likelihood."""
    if not any(part.spectrum for part in parts.values()):
        return spec
    found = []
    for name, own in spec.parameters.items():
        mine = {p: part for p, part in parts.items() if part.declared in (own.processes or ())}
        if own.observable is None:
            found.append((name, own.changed(processes=list(mine) or None)))
        for k in range(len(edges_of(own.bins)) - 1):
            scaled = [p for p, part in mine.items() if part.parameter == f"{name}_{k}"]
            found.append((f"{name}_{k}", own.changed(processes=scaled)))
    processes = {name: spec.processes[part.declared] for name, part in parts.items()}
    return with_parameters(spec, found).model_copy(update={"processes": processes})
