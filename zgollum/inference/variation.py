"""What the model has learned of one parameter's effect, beside the varied simulation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from zgollum._util.names import require_name
from zgollum.effects.terms import Point
from zgollum.errors import InputError, SimulationWarning
from zgollum.events.selection import Selected
from zgollum.inference.shared import Notes, labels_within, round_edges
from zgollum.language.fields import as_list
from zgollum.likelihood.combination import SimulationLike
from zgollum.likelihood.drawing.from_simulation import Simulation
from zgollum.likelihood.variables import Variables
from zgollum.model import Model, content_of
from zgollum.results.expected import VariationResult, Varied


def variation(
    model: Model,
    parameter: str,
    region: str | None = None,
    feature: str | None = None,
    *,
    processes: str | Sequence[str] | None = None,
    values: Sequence[float] | None = None,
    bins: int | Sequence[float] = 10,
    simulation: SimulationLike = True,
) -> VariationResult:
    """Return a parameter's learned effect on a distribution, beside the simulated one.

    It reads the simulation again. The learned effect is that of the nominal events, each weighted
    by networks that have not seen it.

    Parameters
    ----------
    model
        From `train`, `load` or `combine`.
    parameter
        A shape nuisance, or another parameter that changes events, such as a mass.
    region
        It may be left out if there is only one.
    feature
        What to show of an unbinned region. Other regions have their own bins.
    processes
        Those to add up. The default is all whose events the parameter changes.
    values
        Of the parameter. By default a nuisance takes the base points nearest to -1 and 1, and
        another parameter its outermost ones.
    bins
        The feature's edges, or a number of equal bins over the bulk of its events.
    simulation
        An analysis with the model's processes and regions, in place of the model's own.

    Returns
    -------
    VariationResult
        `zgollum.plot.variation` draws it.

    Raises
    ------
    InputError
        If a name is unknown, the parameter changes no events there, no sample has one of the
        `values`, or the simulation is not known.

    Examples
    --------
    >>> result = zgollum.variation(model, "shift", "signal", "x", processes="sig")
    >>> [one.value for one in result.varied]
    [-1.0, 1.0]
    """
    content, notes = content_of(model), Notes()
    known = {p.label(name): (p, name) for p in content.predictions for name in p.analysis.regions}
    if region is None and len(known) != 1:
        raise InputError(f"name the region with region=: they are {', '.join(known)}")
    require_name("region", region := region or next(iter(known)), known)
    prediction, own = known[region]
    names = dict(zip(prediction.declared, prediction.analysis.spec.parameters, strict=True))
    require_name("parameter", parameter, names)
    analysis, name = prediction.analysis, names[parameter]
    varied = [p for p in analysis.processes if analysis.varies(name, p)]
    if not varied or not analysis.acts_in(name, own):
        raise InputError(f"{parameter} changes no events in {region}, so nothing of it is learned")
    chosen = list(dict.fromkeys(varied if processes is None else as_list(processes)))
    for process in chosen or [""]:
        require_name(f"process that {parameter} varies named", process, varied)
    samples = content.simulations(simulation)[content.predictions.index(prediction)]
    require_name("simulated parameter", name, samples.analysis.shapes)
    edges, feature = _axis(samples, own, feature, bins, chosen)
    source = _Source(samples, own, name, feature, edges)
    at = source.default_values(chosen) if values is None else list(map(float, values))
    if not at or not np.isfinite(at).all():
        raise InputError(f"values must list finite values of {parameter}")
    nominal, *rest = np.sum([source.sums(process, at) for process in chosen], axis=0)
    for key in dict.fromkeys(k for p in varied for k in analysis.learned[p][name].alters):
        notes.warn(SimulationWarning, f"{parameter} has {key}, so the two may differ on purpose")
    return VariationResult(
        parameter=parameter,
        region=region,
        processes=tuple(chosen),
        feature=feature,
        edges=edges.tolist(),
        overflow=own in prediction.layouts or analysis.regions[own].overflow,
        nominal=nominal[0].tolist(),
        varied=tuple(
            Varied(value=v, learned=a.tolist(), simulated=b.tolist(), error=np.sqrt(c).tolist())
            for v, a, b, c in zip(at, *rest, strict=True)
        ),
        warnings=notes.given,
        labels=labels_within(content.predictions, prediction),
    )


def _axis(
    samples: Simulation, name: str, feature: str | None, bins: int | Sequence[float], of: list[str]
) -> tuple[np.ndarray, str | None]:
    prediction, region = samples.prediction, samples.analysis.regions[name]
    if region.kind != "unbinned":
        if feature is not None:
            raise InputError(f"region {name} has bins of its own; name no feature")
        observable = samples.analysis.spec.regions[name].observable or name
        return np.array(region.edges or (0, 1)), observable if region.edges else None
    if feature is None:
        raise InputError(f"name a feature of {name} to show: {', '.join(region.features)}")
    require_name("feature", feature, region.features)
    events = prediction.surrogate.reference(name)
    own = np.isin(events.process, list(map(prediction.analysis.processes.index, of)))
    x = events.features[list(region.features).index(feature)]
    return round_edges(x, np.abs(events.weight) * own, bins), feature


@dataclass(frozen=True)
class _Source:
    """The simulation of one region in bins, at the values of the parameter `name`."""

    samples: Simulation
    region: str
    name: str
    feature: str | None
    edges: np.ndarray

    def default_values(self, processes: list[str]) -> list[float]:
        analysis, name = self.samples.analysis, self.name
        each = []
        for process in processes:
            effect, points = analysis.learned[process][name], analysis.points(process)
            own = {point[0][1] for point in points if dict(point).keys() == {name}}
            reached = {at for distance in own for at in effect.reach(distance)}
            each.append(reached & {*effect.known} if effect.known else own)
        known, near = set.intersection(*each) or {1.0}, analysis.shapes[name].constrained
        sides = ([d for d in sorted(known) if d * sign > 0] for sign in (-1, 1))
        found = (min(s, key=lambda d: abs(abs(d) - 1) if near else -abs(d)) for s in sides if s)
        return [float(f"{analysis.scales[name].value(d):.12g}") for d in found]

    def sums(self, process: str, values: list[float]) -> np.ndarray:
        """Return the nominal, learned and simulated events, and the variance: (4, values, bins)."""
        analysis, prediction = self.samples.analysis, self.samples.prediction
        p, size = analysis.processes.index(process), len(self.edges) - 1
        name = prediction.rename.get(self.name, self.name)
        points = [{}, *({name: value} for value in values)]
        # The rates as they are declared: the model's own may hold a learned change of the yield.
        declared = Variables(analysis, self.region)
        rates = [declared(self.samples.parameters.point(at))[p] for at in points]
        thetas = [prediction.parameters.point(at) for at in points[1:]]
        learned, parts = np.zeros((len(values), size)), []
        for events, index in self._events(process, ()):
            parts.append((events.ids, index, events.weight))
            if self.region in prediction.layouts and len(events):
                fold = self.samples.stream.fold(events.ids)
                rows = prediction.evaluate(self.region, events.features, [fold])
                for k, theta in enumerate(thetas):
                    factor = rows.weight_factors(prediction.variables[self.region](theta))[p]
                    learned[k] += np.bincount(index, events.weight * factor, size)
        if self.region not in prediction.layouts:
            own = prediction.bins()[self.region]
            learned = np.array([prediction.bin_yields(own, theta)[p] for theta in thetas])
        _, index, weight = nominal = _joined(parts)
        found = np.zeros((4, len(values), size))
        found[0], found[1] = rates[0] * np.bincount(index, weight, size), learned
        for k, (value, rate) in enumerate(zip(values, rates[1:], strict=True)):
            effect = analysis.learned[process][self.name]
            distances = effect.simulated_at(analysis.scales[self.name].distance(value))
            simulated = [((self.name, at),) if at else () for at in distances]
            members = np.array([self._varied(process, at, nominal) for at in simulated])
            # An envelope is the highest or the lowest of its members in each bin.
            pick = np.argmax(members[:, 0] * np.sign(value), axis=0)
            found[2:, k] = members[pick, :, np.arange(size)].T * [[rate], [rate**2]]
        if analysis.regions[self.region].histograms:
            found[3] = np.nan
        return found

    def _varied(self, process: str, point: Point, nominal: Sequence[np.ndarray]) -> np.ndarray:
        """Return the sums at a point, and the variance of their change from the nominal ones."""
        size = len(self.edges) - 1
        varied = _joined([(e.ids, index, e.weight) for e, index in self._events(process, point)])
        before, after = (np.bincount(index, weight, size) for _, index, weight in (nominal, varied))
        ratio = np.divide(after, before, out=np.zeros(size), where=before != 0)
        # An event that stays in its bin is in both sums, and only its change fluctuates.
        ids, index, change = _joined([varied, (*nominal[:2], -nominal[2] * ratio[nominal[1]])])
        event = np.unique(ids, return_inverse=True)[1]
        pairs, pair = np.unique(event * size + index, return_inverse=True)
        return np.array([after, np.bincount(pairs % size, np.bincount(pair, change) ** 2, size)])

    def _events(self, process: str, point: Point) -> Iterator[tuple[Selected, np.ndarray]]:
        """Yield the events of each chunk, with their bins."""
        region = self.samples.analysis.regions[self.region]
        for chunk in self.samples.stream.simulation(process, [region], [point]):
            events = chunk.select([region], point)[self.region]
            if region.kind != "unbinned":
                yield events, events.bin
            else:
                x = events.features[list(region.features).index(str(self.feature))]
                yield events, np.searchsorted(self.edges[1:-1], x, side="right")


def _joined(parts: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
    """Return the ids, bins and weights of several sets of events."""
    none = np.zeros(0, np.uint64), np.zeros(0, np.intp), np.zeros(0)
    return [np.concatenate(arrays) for arrays in zip(none, *parts, strict=True)]
