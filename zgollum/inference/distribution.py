"""Expected events by process in bins, before or after a fit, beside the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from zgollum._util.names import suggest
from zgollum.errors import FitError, FitWarning, InputError
from zgollum.inference.binning import feature_edges
from zgollum.inference.fit import FitResult
from zgollum.inference.result import ByName, Interval, Number, Numbers, Record, Result, Table
from zgollum.inference.session import Notes
from zgollum.likelihood.nll import Likelihood

# The step of a numerical derivative, as a share of the parameter's error.
_STEP = 1e-3


class Outside(Record):
    """The events beyond one end of the bins."""

    expected: ByName[Number]
    data: Number | None


class DistributionResult(Result):
    """The result of `distribution`.

    `band` holds the (down, up) error of each bin's total from the parameters, and
    `simulation_error` that from the finite simulation. `below` and `above` hold the events
    beyond the edges; with `overflow`, the region counts those in its outer bins.
    """

    kind: Literal["distribution"] = "distribution"
    region: str
    axis: Literal["feature", "observable", "classifier", "count"]
    label: str
    post_fit: bool
    edges: Numbers
    expected: ByName[Numbers]
    signals: tuple[str, ...]
    band: tuple[Interval, ...]
    simulation_error: Numbers | None
    data: Numbers | None
    below: Outside
    above: Outside
    overflow: bool = False

    @property
    def total(self) -> np.ndarray:
        """The expected events of all processes in each bin."""
        return np.sum(list(self.expected.values()), axis=0)

    def hist(self, *, data: bool = False) -> Any:
        """Return a `hist.Hist` with the axes `process` and `x`, or the data's with `x` alone.

        Its flow bins hold `below` and `above`.
        """
        import hist

        axis = hist.axis.Variable(self.edges, name="x", label=self.label)
        if data:
            if self.data is None:
                raise InputError("Asimov data from simulation keep no features to histogram")
            return hist.Hist(axis, data=np.array([self.below.data, *self.data, self.above.data]))
        processes = hist.axis.StrCategory(self.expected, name="process", overflow=False)
        made: Any = hist.Hist(processes, axis)
        made.view(flow=True)[:] = [
            [self.below.expected[name], *inside, self.above.expected[name]]
            for name, inside in self.expected.items()
        ]
        return made

    def _tables(self) -> list[Table]:
        def beyond(name: str, part: Outside) -> list[list[object]]:
            yields = list(part.expected.values())
            row: list[object] = [name, *yields, sum(yields), None, part.data]
            return [row] if any(yields) or part.data else []

        rows = [
            [
                "all" if self.axis == "count" else self.edges[i : i + 2],
                *(yields[i] for yields in self.expected.values()),
                total,
                (-self.band[i][0], self.band[i][1]),
                self.data and self.data[i],
            ]
            for i, total in enumerate(self.total.tolist())
        ]
        title = f"{self.region}, {'post' if self.post_fit else 'pre'}-fit"
        title += ", with all outliers in the outer bins" * self.overflow
        header = self.label, *self.expected, "total", "error", "data"
        every = [*beyond("below", self.below), *rows, *beyond("above", self.above)]
        return [Table(title, header, every)]


@dataclass(frozen=True)
class _Binned:
    """A region in bins. Its arrays have one more bin at each end, for what lies beyond."""

    description: dict[str, Any]
    # From a parameter point to (processes, bins).
    expected: Callable[[np.ndarray], np.ndarray]
    variance: Callable[[np.ndarray], np.ndarray] | None
    data: np.ndarray | None


def distribution(
    loss: Any,
    region: str,
    feature: str | None = None,
    *,
    bins: int | Sequence[float] = 20,
    fit: FitResult | None = None,
) -> DistributionResult:
    """Return the expected events of each process in a region's bins, with the loss's data.

    Parameters
    ----------
    feature
        What to show of an unbinned region. Other regions have their own bins, and so have all
        regions of a loss made with `binned=True`.
    bins
        The feature's edges, or a number of equal bins over the bulk of its events.
    fit
        Use this fit's values and covariance. Without one, the free parameters are nominal, and
        the band adds each constrained one's variation by one standard deviation in quadrature.
    """
    if not hasattr(loss, "likelihood"):
        raise InputError("a distribution needs a loss from model.loss, model.asimov or model.toy")
    likelihood, notes = loss.likelihood, Notes()
    analysis, dataset = likelihood.prediction.analysis, likelihood.dataset
    if region in dataset.events:
        binned = _in_feature(likelihood, region, feature, bins)
    elif region not in dataset.counts:
        known = [*dataset.events, *dataset.counts]
        raise InputError(f"there is no region {region!r}. {suggest(region, known)}")
    elif feature is not None:
        raise InputError(f"in this loss, region {region} has bins of its own; name no feature")
    else:
        binned = _in_own_bins(likelihood, region)

    def total(theta: np.ndarray) -> np.ndarray:
        return binned.expected(theta).sum(axis=0)[1:-1]

    theta, band = _pre_fit(loss, total) if fit is None else _post_fit(likelihood, fit, total, notes)
    expected, data = binned.expected(theta), binned.data
    below, above = (
        Outside(
            expected=dict(zip(analysis.processes, expected[:, end].tolist(), strict=True)),
            data=None if data is None else data[end],
        )
        for end in (0, -1)
    )
    return DistributionResult(
        region=region,
        post_fit=fit is not None,
        expected=dict(zip(analysis.processes, expected[:, 1:-1].tolist(), strict=True)),
        signals=tuple(analysis.signals),
        band=band.T.tolist(),
        simulation_error=np.sqrt(binned.variance(theta)[1:-1]).tolist()
        if binned.variance
        else None,
        data=None if data is None else data[1:-1].tolist(),
        below=below,
        above=above,
        warnings=notes.given,
        **binned.description,
    )


def _in_feature(
    likelihood: Likelihood, region: str, feature: str | None, bins: int | Sequence[float]
) -> _Binned:
    prediction, events = likelihood.prediction, likelihood.dataset.events[region]
    names = list(prediction.analysis.regions[region].features)
    if feature is None or feature not in names:
        cause = "needs a feature to show" if feature is None else f"has no feature {feature!r}"
        raise InputError(f"the unbinned region {region} {cause}. {suggest(feature or '', names)}")
    reference, rows = prediction.surrogate.reference(region), prediction.reference(region)
    values = reference.features[names.index(feature)]
    edges = feature_edges(values, np.abs(reference.weight), bins)
    if not np.isfinite(edges).all():
        raise InputError("the edges must be finite; events beyond them are counted apart")

    def place(x: np.ndarray) -> np.ndarray:
        return np.searchsorted(edges, x, side="right") - (x == edges[-1])

    index, size = place(values), len(edges) + 1

    def expected(theta: np.ndarray) -> np.ndarray:
        parts = rows.parts(prediction.variables(theta))
        return np.array([np.bincount(index, part * rows.measure, size) for part in parts], float)

    def variance(theta: np.ndarray) -> np.ndarray:
        ratio = rows.parts(prediction.variables(theta)).sum(axis=0)
        return np.bincount(index, (reference.weight * ratio) ** 2, size)

    data = None
    if events.features is not None:
        data = np.bincount(place(events.features[names.index(feature)]), events.weight, size)
    elif events.source is not None:
        data = np.bincount(index[events.source], events.weight, size)
    description = {"axis": "feature", "label": feature, "edges": edges.tolist()}
    return _Binned(description, expected, variance, data)


def _in_own_bins(likelihood: Likelihood, region: str) -> _Binned:
    prediction, dataset = likelihood.prediction, likelihood.dataset
    own = prediction.bins(dataset.significance)[region]
    declared = prediction.analysis.spec.regions[region]
    description: dict[str, Any] = {"axis": "count", "label": "bin", "edges": (0, 1)}
    if own.edges is not None:
        edges = (0, *own.edges.tolist(), 1)
        description = {"axis": "classifier", "label": "classifier output", "edges": edges}
    elif declared.kind == "binned":
        description = {"axis": "observable", "label": declared.observable, "edges": declared.edges}
        description["overflow"] = declared.overflow

    def expected(theta: np.ndarray) -> np.ndarray:
        return np.pad(prediction.bin_yields(own, theta), ((0, 0), (1, 1)))

    def variance(theta: np.ndarray) -> np.ndarray:
        now, nominal = prediction.bin_yields(own, theta), own.yields.nominal
        scale = np.divide(now, nominal, out=np.ones_like(now), where=nominal != 0)
        return np.pad((scale**2 * own.yields.variance).sum(axis=0), 1)

    known = own.yields.variance is not None
    data = np.pad(dataset.counts[region], 1)
    return _Binned(description, expected, variance if known else None, data)


def _moved(theta: np.ndarray, index: int, value: float) -> np.ndarray:
    return np.where(np.arange(len(theta)) == index, value, theta)


def _pre_fit(loss: Any, total: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    problem, own = loss.problem(), loss.likelihood.prediction.parameters
    theta = np.where(problem.free, problem.nominal, problem.start)[: len(own.names)]
    centre = total(theta)
    squares = np.zeros((2, len(centre)))
    for i in own.constrained[problem.free[own.constrained]]:
        ends = np.clip([theta[i] - 1, theta[i] + 1], problem.lower[i], problem.upper[i])
        changes = np.array([total(_moved(theta, i, end)) - centre for end in ends])
        squares += np.array([changes.min(axis=0, initial=0), changes.max(axis=0, initial=0)]) ** 2
    return theta, np.sqrt(squares)


def _post_fit(
    likelihood: Likelihood, fit: FitResult, total: Callable[[np.ndarray], np.ndarray], notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    own = likelihood.prediction.parameters
    if not isinstance(fit, FitResult):
        raise InputError(f"fit must be the result of zgollum.fit, not {type(fit).__name__}")
    if not fit.converged:
        raise FitError("the fit did not converge, so there is no post-fit distribution")
    if missing := [name for name in own.names if name not in fit.parameters]:
        raise InputError(f"the fit is of another model: it lacks {', '.join(missing)}")
    estimates = [fit.parameters[name] for name in own.names]
    theta = np.array([estimate.value for estimate in estimates])
    centre = total(theta)
    if lost := [name for name in own.names if fit.parameters[name].error == np.inf]:
        notes.warn(FitWarning, f"the fit does not determine {', '.join(lost)}, so it gives no band")
        return theta, np.full((2, len(centre)), np.nan)
    changes = np.zeros((len(theta), len(centre)))
    for i, estimate in enumerate(estimates):
        if estimate.error:
            # On a bound the slope may vanish, so there the whole error is stepped inwards.
            step = 1 if estimate.at_bound else _STEP
            side = 1 if own.upper[i] - theta[i] >= theta[i] - own.lower[i] else -1
            moved = _moved(theta, i, theta[i] + side * step * estimate.error)
            changes[i] = (total(moved) - centre) / (side * step)
    order = [list(fit.parameters).index(name) for name in own.names]
    correlation = np.array(fit.correlation)[np.ix_(order, order)]
    error = np.sqrt(np.maximum(np.sum(changes * (correlation @ changes), axis=0), 0))
    return theta, np.array([error, error])
