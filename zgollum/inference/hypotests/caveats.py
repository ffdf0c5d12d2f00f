"""What can make a test mislead: few events, and single ones."""

import numpy as np

from zgollum.errors import FitWarning
from zgollum.inference.hypotests.statistic import Statistic
from zgollum.inference.shared import Notes
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.results.hypotests import Event

# The asymptotic formulas need about this many events where the hypotheses differ.
_FEW = 10
# An event drives a significance above `_NOTABLE` if it gives this share of q0.
_NOTABLE, _SHARE, _LISTED = 2.0, 0.1, 10


def warn_of_few_events(notes: Notes, data: Statistic, null: float, other: float) -> None:
    """Count events by the skewness of the statistic, which for one bin is their mean number."""
    likelihood, theta, sums = data.problem, data.conditional(null), np.zeros(2)
    if not all(term.auxiliary for term in likelihood.terms if term not in likelihood.regions):
        return  # An analyst's own loss may hold any number of events.
    for term in likelihood.regions:
        points = (np.where(np.arange(len(theta)) == data.index, x, theta) for x in (null, other))
        without, with_signal = (term.coarse_yields(at[likelihood.places(term)]) for at in points)
        mean = (without + with_signal) / 2 + 1e-300
        sums += [mean @ (np.abs(with_signal - without) / mean) ** power for power in (2, 3)]
    if sums[1] > 0 and (events := sums[0] ** 3 / sums[1] ** 2) < _FEW:
        notes.warn(
            FitWarning,
            f"this result rests on about {events:.1f} events, too few for the asymptotic "
            "formulas; use toys, as with toys=5000 (--toys 5000)",
        )


def driving_events(data: Statistic, null: float) -> tuple[Event, ...]:
    """Return the observed events without which q0 would fall most, to first order."""
    (q0,), found = data.q([null]), []
    for term in data.problem.every(UnbinnedTerm):
        if term.entries is None or not _NOTABLE**2 < q0 < np.inf:
            continue
        own = data.problem.places(term)
        gains = term.event_losses(data.conditional(null)[own])
        gains = 2 * term.counts * (gains - term.event_losses(data.fitted.best.theta[own]))
        # Among many events, each is less than a fluctuation, however they add up.
        for i in np.flatnonzero(gains > max(_SHARE * q0, 1.0)).tolist():
            file, entry = term.locate(i)
            found.append(Event(region=term.label, file=file, entry=entry, q0=gains[i]))
    return tuple(sorted(found, key=lambda event: -event.q0)[:_LISTED])
