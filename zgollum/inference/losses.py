"""What inference needs of a loss, whether that is zgollum's, a stock one or a sum of both."""

from typing import Any

from zgollum.errors import InputError
from zgollum.likelihood.minimising.fitted import Fitted
from zgollum.likelihood.minimising.problem import Problem
from zgollum.likelihood.nll import Likelihood
from zgollum.likelihood.prediction import Prediction


def problem_of(loss: Any) -> Problem:
    """Return a loss as its parameters now stand."""
    from zgollum.fitting.problem import problem_and_parameters

    return problem_and_parameters(loss)[0]


def likelihood_of(loss: Any) -> Likelihood | None:
    """Return the model's own part of a loss, or None for a stock loss."""
    return getattr(loss, "_likelihood", None)


def stock_parts(loss: Any) -> list[Any]:
    """Return the stock zfit losses that a loss is, or that were added to it."""
    return list(getattr(loss, "_others", [loss]))


def own_likelihood(loss: Any, purpose: str) -> Likelihood:
    """Return the model behind a loss that holds nothing else."""
    if (likelihood := likelihood_of(loss)) is None or stock_parts(loss):
        raise InputError(
            f"{purpose} needs a loss from model.loss, model.asimov or model.toy, with no other "
            "loss added, since it must know what data the whole loss expects"
        )
    return likelihood


def predictions_of(loss: Any) -> list[Prediction]:
    """Return the models that a loss has regions of."""
    own = [likelihood.prediction] if (likelihood := likelihood_of(loss)) else []
    pdfs = [pdf for stock in stock_parts(loss) for pdf in getattr(stock, "model", [])]
    return list(dict.fromkeys(own + [p._prediction for p in pdfs if hasattr(p, "_prediction")]))


def minimised(loss: Any) -> Fitted:
    """Fit a loss from where its parameters stand, without changing them."""
    fitted = Fitted(problem_of(loss), likelihood_of(loss))
    for stock in stock_parts(loss):
        for parameter in (p for constraint in stock.constraints for p in constraint.get_params()):
            fitted.constrained.setdefault(fitted.problem.index(parameter))
    for prediction in predictions_of(loss):
        fitted.trained_ranges.update(prediction.surrogate.trained_ranges)
    return fitted


def pois_of(loss: Any) -> list[str]:
    return list(dict.fromkeys(poi for p in predictions_of(loss) for poi in p.parameters.pois))


def one_poi(loss: Any, poi: Any) -> str:
    """Return the name of the parameter that was asked for, or else of the only POI."""
    if poi is not None:
        return str(getattr(poi, "name", poi))
    pois = pois_of(loss)
    if len(pois) != 1:
        problem_of(loss)  # What is no loss at all has a message of its own.
        raise InputError(f"name the parameter: the POIs are {', '.join(pois) or 'none'}")
    return pois[0]
