"""A differential cross section, from the POIs of a spectrum's bins."""

import itertools

import numpy as np

from zgollum._util.names import require_name
from zgollum.analysis.spec import edges_of
from zgollum.errors import FitError, FitWarning, InputError
from zgollum.inference.shared import Fit, Fits, Question, minimised
from zgollum.likelihood.minimising.profile import movable
from zgollum.likelihood.prediction import Prediction
from zgollum.likelihood.sum import Likelihood
from zgollum.losses import LossLike
from zgollum.results.many_parameters import DifferentialResult, Spectrum

# The components of a combination should predict the same cross sections within this share.
_ALIKE = 0.05


def differential(
    loss: LossLike, poi: str | None = None, *, simulation_uncertainty: bool | None = None
) -> DifferentialResult:
    """Fit the bins of a spectrum, and return its absolute and normalised cross sections.

    The zfit parameters are left as they are.

    Parameters
    ----------
    loss
        From `Model.loss`, `Model.asimov` or `Model.toy`, with any zfit loss added.
    poi
        The parameter with `observable` and `bins`, if the analysis has several.
    simulation_uncertainty
        Use the joint likelihood of the data and the finite simulation. That is the default,
        wherever the simulation is known.

    Returns
    -------
    DifferentialResult
        The absolute and the normalised spectrum, each with its covariance.

    Raises
    ------
    InputError
        If the analysis has no spectrum, or several and none is named.
    FitError
        If the fit does not converge, or the data do not determine a bin.

    Examples
    --------
    >>> t = np.linspace(0, 2, 4000, endpoint=False)
    >>> spectrum = zgollum.train({
    ...     "processes": {"top": {"files": {"t": t, "x": t}, "weight": 0.1}},
    ...     "regions": {"all": {"kind": "binned", "observable": "x", "bins": [0, 1, 2]}},
    ...     "parameters": {"xs": {
    ...         "kind": "poi", "processes": ["top"], "observable": "t", "bins": [0, 1, 2],
    ...     }},
    ... }, progress=False)
    >>> result = zgollum.differential(spectrum.asimov({"xs_1": 1.5}))
    >>> [round(value) for value in result.absolute.values]
    [200, 300]
    """
    question = Question(DifferentialResult, loss, simulation_uncertainty)
    likelihood = question.likelihood
    poi, (prediction, *others), names = _spectrum(likelihood, poi)
    declared, index = prediction.declared[names[0]], list(map(likelihood.index, names))
    edges, predicted = edges_of(declared.bins), _predicted(prediction, names)
    if any(not np.allclose(_predicted(own, names), predicted, _ALIKE, 0) for own in others):
        question.warn(
            FitWarning,
            f"the components predict other cross sections for {poi}, and those of "
            f"{prediction.name or 'the first'} are used; check their luminosities and selections",
        )
    fitted = minimised(likelihood)
    ends = fitted.settled(
        lambda: [
            fitted.interval(i, 1) if likelihood.free[i] else (likelihood.start[i],) * 2
            for i in index
        ]
    )
    plain = Fits(fitted).plain
    covariances = _covariance(fitted, index, []), _covariance(plain, index, likelihood.constrained)
    on_bound = likelihood.free & ~movable(likelihood, fitted.best)
    if bound := list(itertools.compress(names, on_bound[index])):
        question.warn(
            FitWarning,
            f"{', '.join(bound)} ended on a bound, where a covariance does not describe the "
            "result; merge bins, or allow negative values with bounds",
        )
    question.about(fitted)
    sections, widths = predicted * fitted.best.theta[index], np.diff(edges)
    if not (total := sections.sum()) > 0:
        raise FitError(f"the fitted sum of {poi} is {total:g}, so it cannot be normalised")
    of_shares = (np.eye(len(index)) - sections[:, None] / total) * predicted / total
    return question.answer(
        poi=poi,
        observable=str(declared.observable),
        edges=tuple(edges),
        in_events=prediction.analysis.spec.luminosity is None,
        absolute=_per_width(sections, predicted, np.diag(predicted), covariances, widths),
        intervals=(np.array(ends) * (predicted / widths)[:, None]).tolist(),
        normalised=_per_width(
            sections / total, predicted / predicted.sum(), of_shares, covariances, widths
        ),
        total=total,
        total_error=np.sqrt(predicted @ covariances[0] @ predicted),
    )


def spectra(likelihood: Likelihood) -> dict[str, dict[Prediction, list[str]]]:
    """Return each spectrum's models, with the names of its bins in the likelihood."""
    found: dict[str, dict[Prediction, list[str]]] = {}
    for prediction in likelihood.predictions:
        for name, own in prediction.analysis.given.parameters.items():
            bins = (f"{name}_{k}" for k in range(len(edges_of(own.bins)) - 1))
            if names := list(prediction.renamed(dict.fromkeys(bins))):
                alike = all(other == names for other in found.get(name, {}).values())
                found.setdefault(name if alike else prediction.label(name), {})[prediction] = names
    return found


def _spectrum(likelihood: Likelihood, poi: str | None) -> tuple[str, list[Prediction], list[str]]:
    if not (known := spectra(likelihood)):
        raise InputError("the loss has no spectrum; give a POI the keys observable and bins")
    if poi is None and len(known) > 1:
        raise InputError(f"name the spectrum: they are {', '.join(known)}")
    require_name("spectrum", poi := poi or next(iter(known)), known)
    return poi, list(known[poi]), next(iter(known[poi].values()))


def _predicted(prediction: Prediction, names: list[str]) -> np.ndarray:
    yields = prediction.surrogate.truth_yields
    events = [sum(yields[p] for p in prediction.declared[name].processes or ()) for name in names]
    return np.array(events) / (prediction.analysis.spec.luminosity or 1)


def _covariance(fitted: Fit, index: list[int], held: list[int]) -> np.ndarray:
    among = movable(fitted.problem, fitted.best)
    among[held], among[index] = False, fitted.problem.free[index]
    covariance = fitted.covariance(among)[np.ix_(index, index)]
    if lost := [fitted.problem.names[i] for i in np.array(index)[covariance.diagonal() == np.inf]]:
        raise FitError(
            f"the data do not determine {', '.join(lost)}; merge bins, or add a feature that "
            "follows the observable"
        )
    return covariance


def _per_width(
    values: np.ndarray,
    predicted: np.ndarray,
    jacobian: np.ndarray,
    covariances: tuple[np.ndarray, np.ndarray],
    widths: np.ndarray,
) -> Spectrum:
    jacobian = jacobian / widths[:, None]
    whole, statistical = (jacobian @ own @ jacobian.T for own in covariances)
    return Spectrum(
        values=(values / widths).tolist(),
        errors=np.sqrt(np.abs(whole.diagonal())).tolist(),
        statistical=np.sqrt(np.abs(statistical.diagonal())).tolist(),
        covariance=whole.tolist(),
        predicted=(predicted / widths).tolist(),
    )
