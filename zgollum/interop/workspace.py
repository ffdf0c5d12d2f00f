"""A binned loss as a pyhf workspace, and how far that is from the loss."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import xlogy

from zgollum.errors import DataWarning, FitError, FitWarning, InputError, ModelError
from zgollum.interop.histograms import binned_likelihood, regions_of
from zgollum.likelihood.fitted import Fitted
from zgollum.likelihood.nll import Likelihood
from zgollum.likelihood.parameters import bridge
from zgollum.likelihood.problem import Evaluation

# A difference of this many standard deviations in a POI or its interval is worth a warning.
_NOTABLE = 0.05
_STEP = 1e-5


def to_pyhf(loss: Any, *, staterror: bool = False) -> dict[str, Any]:
    """Return a binned loss as a pyhf workspace: a dict that `json.dump` can write.

    Rates are exact. A shape nuisance is exact at -1, 0 and 1 while the others are nominal, and
    follows HistFactory's interpolation elsewhere. Both forms are fitted, and a `FitWarning`
    tells if a POI or an end of its interval differs by more than 0.05 standard deviations.

    Parameters
    ----------
    loss
        A loss whose regions are all binned, as with `binned=True`. Its parameters give the
        starting values, the bounds and what is fixed.
    staterror
        Add a parameter for the finite simulation in each bin, which the loss does not have.
    """
    likelihood = binned_likelihood(loss, "a pyhf workspace")
    templates = _Templates.of(likelihood)
    fitted = Fitted(loss.problem(), likelihood)
    settings = _settings(fitted, likelihood)
    channels = [
        {"name": region, "samples": _samples(likelihood, templates, region, staterror)}
        for region in templates.places
    ]
    _compare(fitted, likelihood, templates)
    return {
        "channels": channels,
        "observations": [
            {"name": region, "data": templates.count[place].tolist()}
            for region, place in templates.places.items()
        ],
        "measurements": [
            {"name": poi or "measurement", "config": {"poi": poi, "parameters": settings}}
            for poi in likelihood.prediction.parameters.pois or [""]
        ],
        "version": "1.0.0",
    }


@dataclass(frozen=True)
class _Templates:
    """The bins of all regions side by side, in the terms of HistFactory."""

    places: dict[str, slice]
    count: np.ndarray
    nominal: np.ndarray  # (processes, bins)
    # (down and up, shape nuisances, processes, bins): normsys, and histosys minus nominal.
    factors: np.ndarray
    changes: np.ndarray

    @classmethod
    def of(cls, likelihood: Likelihood) -> "_Templates":
        prediction, parameters = likelihood.prediction, likelihood.prediction.parameters
        steps = np.eye(len(parameters.names))[parameters.shapes]
        places, parts, start = {}, [], 0
        for region, bins in regions_of(likelihood).items():
            # The loss ignores the other bins, and pyhf would take their logarithm.
            keep = bins.rows.measure > 0
            if not keep.all():
                message = (
                    f"the workspace leaves out bin(s) {', '.join(map(str, np.flatnonzero(~keep)))} "
                    f"of region {region}, where no events are observed or predicted"
                )
                warnings.warn(message, DataWarning, stacklevel=3)
            if not keep.any():
                continue
            nominal = bins.yields.nominal[:, keep]
            points = parameters.nominal + np.concatenate([-steps, steps])
            varied = np.reshape(
                [prediction.bin_yields(bins, point)[:, keep] for point in points],
                (2, len(steps), *nominal.shape),
            )
            # Magnitudes keep the factor positive where yields are negative.
            after, before = (np.abs(a).sum(axis=-1, keepdims=True) for a in (varied, nominal))
            factors = np.divide(after, before, out=np.ones_like(after), where=before > 0)
            count = likelihood.dataset.counts[region][keep]
            parts.append((count, nominal, factors + 0 * varied, varied / factors - nominal))
            places[region], start = slice(start, start + len(count)), start + len(count)
        if not parts:
            raise InputError("a pyhf workspace needs a bin in which events are predicted")
        return cls(places, *(np.concatenate(a, axis=-1) for a in zip(*parts, strict=True)))


def _samples(
    likelihood: Likelihood, templates: _Templates, region: str, staterror: bool
) -> list[dict[str, Any]]:
    analysis, parameters = likelihood.prediction.analysis, likelihood.prediction.parameters
    place, bins, samples = templates.places[region], regions_of(likelihood)[region], []
    for p, process in enumerate(analysis.processes):
        nominal, modifiers = templates.nominal[p, place], list[tuple[str, str, Any]]()
        for index, name in enumerate(parameters.names):
            if not analysis.acts_on(name, process):
                continue
            if parameters.linear[index]:
                modifiers.append((name, "normfactor", None))
                continue
            factors = np.exp(parameters.log_slopes[index] * [-1, 1])
            if name in parameters.shape_names:
                shape = parameters.shape_names.index(name)
                factors = templates.factors[:, shape, p, place.start]
                changes = templates.changes[:, shape, p, place]
                if np.any(np.abs(changes) > 1e-12 * np.abs(nominal)):
                    low, high = (nominal + changes).tolist()
                    modifiers.append((name, "histosys", {"lo_data": low, "hi_data": high}))
            modifiers.append((name, "normsys", {"lo": float(factors[0]), "hi": float(factors[1])}))
        if staterror:
            if bins.yields.variance is None:
                raise ModelError(
                    f"staterror needs the simulation's variances, which the model lacks in region "
                    f"{region}; export without it"
                )
            errors = np.sqrt(bins.yields.variance[p, bins.rows.measure > 0])
            modifiers.append((f"staterror_{region}", "staterror", errors.tolist()))
        listed = [{"name": name, "type": kind, "data": data} for name, kind, data in modifiers]
        samples.append({"name": process, "data": nominal.tolist(), "modifiers": listed})
    return samples


def _settings(fitted: Fitted, likelihood: Likelihood) -> list[dict[str, Any]]:
    problem, parameters = fitted.problem, likelihood.prediction.parameters
    seen = dict(zip(parameters.constrained, likelihood.dataset.auxiliary, strict=True))
    # JSON has no infinity, so an open end becomes one that no fit of these data reaches.
    reach = np.maximum(np.abs(problem.start), 1)
    if fitted.best.converged:
        errors = np.nan_to_num(np.sqrt(fitted.covariance().diagonal()), posinf=0)
        reach = np.maximum(reach, np.abs(fitted.best.theta) + 5 * errors)
    far = np.ceil(10 * reach)
    bounds = np.column_stack([problem.lower, problem.upper])
    bounds = np.where(np.isfinite(bounds), bounds, np.column_stack([-far, far]))
    settings = []
    for index, name in enumerate(problem.names):
        setting = {
            "name": name,
            "inits": [float(problem.start[index])],
            "bounds": [bounds[index].tolist()],
            "fixed": not problem.free[index],
        }
        if index in seen:
            if np.isnan(seen[index]) and problem.free[index]:
                raise InputError(
                    f"the loss has no constraint on {name}, and pyhf always constrains such a "
                    "parameter; keep the constraint, or fix the parameter"
                )
            setting["auxdata"] = [float(np.nan_to_num(seen[index]))]
        settings.append(setting)
    return settings


def _as_histfactory(fitted: Fitted, likelihood: Likelihood, templates: _Templates) -> Fitted:
    """Fit the workspace as pyhf reads it: normsys with code4, and histosys with code4p."""
    prediction, parameters = likelihood.prediction, likelihood.prediction.parameters
    every, logs = regions_of(likelihood), np.log(templates.factors)
    ends, which = np.unique(logs.reshape(2, -1), axis=1, return_inverse=True)
    bridges = np.array([bridge(-down, up) for down, up in ends.T])[which.reshape(logs[0].shape)]
    bridges, (down, up) = np.moveaxis(bridges, -1, 0), templates.changes

    def difference(theta: np.ndarray) -> float:
        x = theta[parameters.shapes, None, None]
        inside = np.abs(x) < 1
        joined = np.polynomial.polynomial.polyval(x, bridges, tensor=False)
        factors = np.where(inside, joined, np.exp(np.abs(x) * np.where(x > 0, logs[1], logs[0])))
        even = np.where(inside, x**2 * (15 - 10 * x**2 + 3 * x**4) / 8, np.abs(x))
        shapes = templates.nominal + (x * (up - down) + even * (up + down)).sum(axis=0) / 2
        theirs = prediction.variables(theta)[: len(shapes)] @ (shapes * factors.prod(axis=0))
        ours = np.concatenate(
            [
                prediction.bin_yields(b, theta).sum(axis=0)[b.rows.measure > 0]
                for b in every.values()
            ]
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            return float(np.sum(theirs - ours - xlogy(templates.count, theirs / ours)))

    def function(theta: np.ndarray, order: int) -> Evaluation:
        # The loss's own Hessian is near enough to lead Newton's method to this minimum.
        own, slope = likelihood(theta, order), np.zeros(len(theta))
        for index in np.flatnonzero(fitted.problem.free) if order else ():
            step = _STEP * np.eye(len(theta))[index]
            slope[index] = (difference(theta + step) - difference(theta - step)) / (2 * _STEP)
        return replace(own, value=own.value + difference(theta), gradient=own.gradient + slope)

    return Fitted(replace(fitted.problem, function=function, tolerance=1e-5))


def _compare(fitted: Fitted, likelihood: Likelihood, templates: _Templates) -> None:
    """Warn if what the format cannot carry changes a POI."""
    problem, parameters = fitted.problem, likelihood.prediction.parameters
    pois = [index for index in map(problem.index, parameters.pois) if problem.free[index]]
    if not pois or not parameters.shape_names:
        return
    try:
        ours = _estimates(fitted, pois)
        theirs = _estimates(_as_histfactory(fitted, likelihood, templates), pois)
    except FitError as error:
        message = f"the workspace could not be compared with the loss: {error}"
        warnings.warn(message, FitWarning, stacklevel=3)
        return
    for index, a, b in zip(pois, ours, theirs, strict=True):
        finite = np.isfinite(a)
        if not np.allclose(a, b, rtol=0, atol=_NOTABLE * np.ptp(a[finite]) / 2):
            found, wanted = (f"{v:.4g} [{low:.4g}, {high:.4g}]" for v, low, high in (b, a))
            message = (
                f"the workspace gives {problem.names[index]} = {found}, where the loss gives "
                f"{wanted}: HistFactory cannot carry {_causes(fitted, likelihood)}"
            )
            warnings.warn(message, FitWarning, stacklevel=3)


def _estimates(fitted: Fitted, pois: list[int]) -> np.ndarray:
    fitted.require_converged()
    ends = fitted.settled(lambda: [fitted.interval(index, 1.0) for index in pois])
    return np.column_stack([fitted.best.theta[pois], ends])


def _causes(fitted: Fitted, likelihood: Likelihood) -> str:
    specs = likelihood.prediction.analysis.spec.parameters
    shapes = likelihood.prediction.parameters.shape_names
    terms = {t for bins in regions_of(likelihood).values() for _, t in bins.yields.slots}
    causes = {
        "the mixed terms of": [n for n in shapes if any({n} < set(term) for term in terms)],
        "the even dependence on": [n for n in shapes if specs[n].even],
        "the dependence beyond +-1 on": [
            n for n in shapes if abs(fitted.best.theta[fitted.problem.index(n)]) > 1
        ],
    }
    found = [f"{cause} {', '.join(names)}" for cause, names in causes.items() if names]
    return "; nor ".join(found) or "the log-polynomials between -1, 0 and 1"
