"""The four processes: their tuned parameters, and their normalisation."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.random import Generator

from ._pairs import Pair
from ._radiation import Radiation
from ._resonance import Resonance
from ._sampling import Columns, concatenate, take

_TRIALS = 2**15  # a batch's arrays then stay in the processor's cache


@dataclass(frozen=True)
class Process:
    """A mixture of production modes."""

    # A row's weight is its relative weight, times `scale`, over the number of rows.
    # It is a constant, not a sum over the sample, so that yields are unbiased at any size.
    scale: float
    first: Callable[[Generator, int], Columns]
    second: Callable[[Generator, int], Columns] | None = None
    second_share: float = 0.0  # of the trials

    def batch(self, rng: Generator, trials: int = _TRIALS) -> Columns:
        """Return independent events in random order, so that any leading part is a fair sample."""
        others = int(rng.binomial(trials, self.second_share))
        events = self.first(rng, trials - others)
        if self.second is not None:
            events = concatenate([events, self.second(rng, others)])
        return take(events, rng.permutation(len(events["weights"])))


DEFINITIONS = {
    "htautau": Process(
        scale=1030.0,
        first=Resonance(
            higgs=True,
            radiation=Radiation(
                median=75.0,
                width=0.8,
                skew=0.01,
                sharing=0.6,
                sharing_slope=0.01,
                eta_width=1.7,
                balance=0.1,
            ),
            met_floor=8.0,
            met_tail=0.3,
            tau_hardness=1.6,
            soft_error=0.4,
        ),
        second=Resonance(
            higgs=True,
            radiation=Radiation(median=40.0, width=0.7, skew=0.0, sharing=0.7),
            met_floor=8.0,
            met_tail=0.3,
            tau_hardness=1.6,
            quark_pt=58.0,
        ),
        second_share=0.1,
    ),
    "ztautau": Process(
        scale=3.5e6,
        first=Resonance(
            higgs=False,
            radiation=Radiation(
                median=34.0,
                width=0.8,
                skew=0.01,
                sharing=0.65,
                sharing_slope=0.01,
                eta_width=1.6,
                balance=0.1,
            ),
            met_floor=8.0,
            met_tail=0.3,
            tau_hardness=1.6,
            soft_error=0.4,
            continuum_end=200.0,
            enriched=True,
        ),
    ),
    "ttbar": Process(
        scale=9e4,
        first=Pair(
            top=True,
            radiation=Radiation(median=125.0, width=0.7, skew=0.01, sharing=0.7, eta_width=1.8),
            excess=120.0,
            excess_width=0.9,
            forward=1.4,
            fake_taus=0.1,
            jet_scale=0.88,
        ),
    ),
    "diboson": Process(
        scale=3800.0,
        first=Pair(
            top=False,
            radiation=Radiation(median=40.0, width=0.9, skew=0.01, sharing=0.6, eta_width=1.7),
            excess=85.0,
            excess_width=1.0,
            forward=2.5,
            fake_taus=0.03,
        ),
        second=Resonance(
            higgs=False,
            radiation=Radiation(median=150.0, width=0.6, skew=0.0, sharing=0.6),
            met_floor=8.0,
            met_tail=0.3,
            tau_hardness=1.6,
        ),
        second_share=0.04,
    ),
}
