"""The four processes: their tuned parameters, and their normalisation."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.random import Generator

from zgollum.fair_huc.simulator.pairs import Pair
from zgollum.fair_huc.simulator.radiation import Radiation
from zgollum.fair_huc.simulator.resonance import Resonance
from zgollum.fair_huc.simulator.sampling import Columns, concatenate, take

_TRIALS = 2**15  # a batch's arrays then stay in the processor's cache


@dataclass(frozen=True)
class Recipe:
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


# Fitted to the paper's region yields, and to the shapes of a Pythia sample.
DEFINITIONS = {
    "htautau": Recipe(
        scale=1027.0,
        first=Resonance(
            higgs=True, radiation=Radiation(77.2, 0.875, 0.247, 0.625, -0.245, 1.95, -0.32)
        ),
        second=Resonance(higgs=True, radiation=Radiation(40.0, 0.7, 0.0, 0.7), quark_pt=44.0),
        second_share=0.13,
    ),
    "ztautau": Recipe(
        scale=4029000.0,
        first=Resonance(
            higgs=False,
            radiation=Radiation(29.9, 0.859, 0.151, 0.516, -0.185, 1.59, -0.18),
            enriched=True,
        ),
    ),
    "ttbar": Recipe(
        scale=96780.0,
        first=Pair(
            top=True,
            radiation=Radiation(86.4, 0.884, -0.112, 0.579, -0.162, 2.16),
            excess=113.0,
            excess_width=0.852,
            forward=1.97,
            leptons_from_taus=0.3,
        ),
    ),
    "diboson": Recipe(
        scale=3862.0,
        first=Pair(
            top=False,
            radiation=Radiation(36.2, 0.994, 0.037, 0.712, -0.357, 1.43),
            excess=106.0,
            excess_width=0.773,
            forward=2.97,
            leptons_from_taus=0.22,
        ),
        # A Z boson that decays to taus, beside a boson that gives jets.
        second=Resonance(higgs=False, radiation=Radiation(112.0, 0.6, 0.0, 0.6)),
        second_share=0.069,
    ),
}
