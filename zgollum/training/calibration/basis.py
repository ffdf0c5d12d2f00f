"""Choosing the functions whose moments are matched: those that span the likelihood's scores."""

import numpy as np

from zgollum.analysis.resolved import Analysis
from zgollum.effects.terms import Term
from zgollum.surrogate.calibration import Basis
from zgollum.surrogate.ratio import Ratio

# With more terms than this, each group is matched on its own scores and the shared ones only.
_SHARED_TERMS = 24
# Scores are squashed at this many standard deviations, so that no single event rules a moment.
_SQUASH = 6.0
# The score of a parameter that is measured comes again with these: nearly linear, and bounded.
_MEASURED_SQUASH = (20.0, 1.0)
# With these offsets, the function is a signal's score at a strength of about 3, 1 and 0.1.
_SIGNAL_OFFSETS, _LINEAR = (0.5, -1.1), 1e4


def choose_basis(
    analysis: Analysis, ratio: Ratio, outputs: np.ndarray, weight: np.ndarray, shares: np.ndarray
) -> Basis:
    """Return the basis for outputs of reference events; `shares` are the processes' overall."""
    count, step = len(ratio.processes), 1 + outputs.shape[1] // 50_000
    fractions, coefficients = outputs[:count, ::step], outputs[count:, ::step]
    weight = np.abs(weight[::step]) * step + 1e-300
    signals = [ratio.processes.index(name) for name in analysis.signals]
    functions = []
    for p in np.flatnonzero(shares > 0):
        offsets = [_LINEAR, shares[p]]
        if p in signals:
            offsets += [*_SIGNAL_OFFSETS, *(k * shares[p] for k in (5, 25) if k * shares[p] < 0.3)]
        functions += [(p, offset) for offset in offsets]

    terms = list(dict.fromkeys(term for _, term in ratio.slots))
    projection = np.array([[own == term for _, own in ratio.slots] for term in terms], np.float32)
    projection = projection.reshape(len(terms), len(ratio.slots))
    parts = fractions[ratio.owner] * coefficients
    leading = _leading(terms)
    if len(terms) > _SHARED_TERMS:
        mimics = _mimics(fractions[signals], projection[leading] @ parts, weight)
        projection = np.concatenate([mimics @ projection[leading], projection], dtype=np.float32)
        contrasts = []
    else:
        contrasts = [
            (slot, terms.index(term))
            for slot, (_, term) in enumerate(ratio.slots)
            if ratio.owner[slot] in signals and terms.index(term) in leading
        ]
    measured = [
        len(projection) - len(terms) + i
        for i in leading
        if terms[i][0].parameter in analysis.nonlinear
    ]
    squash = np.r_[np.repeat(_MEASURED_SQUASH, len(measured)), np.full(len(projection), _SQUASH)]
    projection = np.concatenate([projection[measured * len(_MEASURED_SQUASH)], projection])
    scores = projection @ parts
    centre, width = _spread(scores, weight)
    slot, score = np.array(contrasts, int).reshape(-1, 2).T
    score = score + len(projection) - len(terms)
    differences = coefficients[slot] - scores[score]
    sizes = [
        np.sqrt(np.average(row**2, weights=weight * (fractions[ratio.owner[s]] + 1e-12)))
        for row, s in zip(differences, slot, strict=True)
        if weight.size
    ]
    process, offset = np.array(functions).reshape(-1, 2).T
    return Basis(
        process=process,
        offset=offset,
        projection=projection,
        centre=centre,
        width=squash * width,
        contrast_slot=slot,
        contrast_score=score,
        contrast_width=_SQUASH * np.maximum(sizes or np.ones(len(slot)), 1e-5),
    )


def poi_scores(analysis: Analysis, ratio: Ratio, basis: Basis) -> list[int]:
    """Return which functions are the POIs' scores at the nominal point."""
    signals = [analysis.processes.index(name) for name in analysis.signals]
    fractions = np.flatnonzero(np.isin(basis.process, signals) & (basis.offset == _LINEAR))
    terms = list(dict.fromkeys(term for _, term in ratio.slots))
    measured = sum(terms[i][0].parameter in analysis.nonlinear for i in _leading(terms))
    return (1 + np.r_[fractions, len(basis.process) + np.arange(measured)]).tolist()


def functions_for(basis: Basis, ratio: Ratio, slots: np.ndarray) -> np.ndarray:
    """Return which functions are matched for a group's slots; for none, the shared ones."""
    terms = len({term for _, term in ratio.slots})
    if terms <= _SHARED_TERMS:
        return np.arange(len(basis))
    first = len(basis) - terms
    own = np.flatnonzero(basis.projection[-terms:, slots].any(axis=1))
    return np.concatenate([np.arange(first), first + own])


def _leading(terms: list[Term]) -> list[int]:
    """Return each nuisance's term of the lowest order, which is its score at the nominal point."""
    pure = [term for term in terms if len(set(term)) == 1]
    lowest = {term[0]: term for term in sorted(pure, key=len, reverse=True)}
    return sorted(terms.index(term) for term in lowest.values())


def _mimics(signals: np.ndarray, scores: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return the mix of nuisances that looks most like each signal.

    A signal strength feels the errors of all other groups through this one score alone.
    """
    information = (scores * weight) @ scores.T + np.eye(len(scores))
    return np.linalg.solve(information, (scores * weight) @ signals.T).T


def _spread(values: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    shares = weight / max(weight.sum(), 1e-300)
    centre = values @ shares
    return centre, np.maximum(np.sqrt((values - centre[:, None]) ** 2 @ shares), 1e-5)
