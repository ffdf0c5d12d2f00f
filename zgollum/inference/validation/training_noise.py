"""How far a POI would move if the networks were trained again with another seed.

The folds' networks are separate trainings, so their disagreement on an event tells the noise of
its score. That noise enters a fit twice: through the data, which pass through every fold, and
through the simulated events, which calibrate one fold each.
"""

from collections.abc import Iterator

import numpy as np

from zgollum.inference.shared import Fit
from zgollum.kernel.rows import Rows
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.results.validation import Check, grade, judged

_EVENTS, _WARN = 100_000, 0.5
_REMEDY = "add simulation, drop features that tell nothing, or raise training.ensemble"


def training_noise(nominal: Fit) -> Iterator[Check]:
    """Yield each POI's scatter between seeds, in standard deviations. Intervals allow for it."""
    problem = nominal.problem
    terms = [(term, _by_fold(term)) for term in problem.every(UnbinnedTerm)]
    terms = [(term, folds) for term, folds in terms if len(folds[0]) > 1]
    for name in problem.pois if terms else ():
        if (response := nominal.response(index := problem.index(name))) is None:
            continue
        variance = 0.0
        for term, (folds, weight) in terms:
            own = problem.places(term)
            variables, jacobian, *_ = term.variables.derivatives(nominal.best.theta[own])
            moves = [rows.score(variables, jacobian @ response[own]) for rows in folds]
            variance += weight @ np.var(moves, axis=0, ddof=1)
        scatter = float(max(variance, 0) / response[index]) ** 0.5
        finding = f"another seed would move it by about {scatter:.2f} sigma"
        yield judged(
            "training noise", name, grade(scatter, _WARN, np.inf), finding, scatter, _REMEDY
        )


def _by_fold(term: UnbinnedTerm) -> tuple[list[Rows], np.ndarray]:
    """Return some reference events as each fold sees them, and what their noise counts."""
    region = term.prediction.surrogate.unbinned[term.region]
    events, ratio = term.prediction.surrogate.reference(term.region), region.ratio
    step = 1 + len(events.weight) // _EVENTS
    features = events.features[:, ::step]
    folds = [term.prediction.evaluate(term.region, features, [k]) for k in range(ratio.folds)]
    return folds, (events.weight / ratio.folds + events.variance)[::step] * step
