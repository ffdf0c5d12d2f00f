"""Where a profile interval may not cover, because Wilks's theorem does not hold.

The theorem needs the expected data to move along a straight line as a parameter crosses its
interval, and nowhere else to come near the observed ones.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial

import numpy as np

from zgollum.errors import FitWarning, SimulationWarning
from zgollum.inference.shared.binning import simulated_rows
from zgollum.inference.shared.fits import Fit
from zgollum.inference.shared.question import Notes
from zgollum.likelihood.sum import Likelihood
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.results.base import threshold

# In radians a standard deviation: Efron's statistical curvature, Ann. Statist. 3 (1975) 1189.
# At this value, the mean of the test statistic is about 6 % too large.
_CURVED = 0.5
# Another minimum matters up to this value of the test statistic.
_NEAR = 9.0
_HEAVY = "a few simulated events with large weights decide where the interval ends"


def warn_of_wilks(notes: Notes, fitted: Fit, index: Iterable[int], q: float | None = None) -> None:
    warn_of_doubts(notes, {fitted.problem.names[i]: doubts(fitted, i, q) for i in index})


def doubts(fitted: Fit, index: int, q: float | None = None) -> list[str]:
    """Judge the interval that was found last, at `q`; without it, find the one at 95 %."""
    if not fitted.problem.free[fitted.problem.nonlinear].any():
        return []
    if q is None:
        fitted.settled(partial(fitted.pieces, index, q := threshold(0.95)))
    return list(_causes(fitted, index, q))


def warn_of_doubts(notes: Notes, by_name: Mapping[str, list[str]]) -> None:
    causes: dict[str, list[str]] = {}
    for name, cause in ((name, cause) for name, own in by_name.items() for cause in own):
        causes.setdefault(cause, []).append(name)
    if names := causes.pop(_HEAVY, None):
        notes.warn(
            SimulationWarning,
            f"for {', '.join(names)}, {_HEAVY}, so it may be far too short; simulate more events, "
            "or generate them at a point where these weights are small",
        )
    if causes:
        listed = "; ".join(f"{', '.join(names)}: {cause}" for cause, names in causes.items())
        notes.warn(
            FitWarning,
            f"Wilks's theorem may fail, so asymptotic intervals and p-values may be off "
            f"({listed}); use toys, with neyman or scan(toys=)",
        )


def _causes(fitted: Fit, i: int, q: float) -> Iterator[str]:
    problem, best = fitted.problem, fitted.best
    others = (own for own in fitted.others if 2 * (own.value - best.value) < max(_NEAR, q))
    if any(others):
        yield "the likelihood has a second minimum"
    ends = [own.theta for own in fitted.ends[i] if own is not None]
    if i in problem.nonlinear and any(at[i] in (problem.lower[i], problem.upper[i]) for at in ends):
        yield "the interval reaches a bound"
    if any(_weight_noise(problem, best.theta, end) > q / 4 for end in ends):
        yield _HEAVY
    centre, *expected = (_expected(problem, theta) for theta in (best.theta, *ends))
    if any((own < 0).any() for own in expected):
        yield "the prediction turns negative for some events at an end of the interval"
    steps = [
        np.r_[
            2 * (np.sqrt(np.abs(own)) - np.sqrt(np.abs(centre))),
            (at - best.theta)[problem.constrained],
        ]
        for own, at in zip(expected, ends, strict=True)
    ]
    lengths = np.prod(np.linalg.norm(steps, axis=1)) if len(steps) == 2 else 0
    if lengths > 1e-3 * q and -steps[0] @ steps[1] < lengths * np.cos(min(_CURVED * q**0.5, 2)):
        yield "terms beyond the linear ones dominate"


def _weight_noise(problem: Likelihood, *points: np.ndarray) -> float:
    return sum(
        t.sample.noise_of_step(*(t.variables(at[problem.places(t)]) for at in points))
        for t in problem.every(UnbinnedTerm)
        if t.prediction.surrogate.term_weights
    )


def _expected(problem: Likelihood, theta: np.ndarray) -> np.ndarray:
    """Return the expected events of every bin and reference event."""
    found = []
    for term in problem.regions:
        rows = simulated_rows(term)
        found.append(np.abs(rows.measure) * rows.ratio(term.variables(theta[problem.places(term)])))
    return np.concatenate(found)
