"""Every threshold by which the simulation's noise is judged.

A model stores the policy that trained it, and its fits use that one. Changing `TODAY` therefore
changes no stored model. An *effective* number of events is (sum of w)^2 / (sum of w^2).
"""

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from zgollum._util.stored import Stored


class Policy(Stored):
    # A process with fewer effective events in a region gets no networks there.
    learnable_events: PositiveFloat = 30
    # The effective background events that a bin of the binned reference needs.
    bin_events: PositiveFloat = 50
    # With fewer under the signal, the simulation counts as sparse.
    sparse_events: PositiveFloat = 10
    # Weights whose sum is below this share of their sizes cancel, and the sizes serve instead.
    cancelling: PositiveFloat = 0.2
    # In a bin with fewer effective events, a change by more than this share is taken for noise.
    jump_events: PositiveFloat = 10
    jump: PositiveFloat = 0.45

    # Files hold the same events if their fluctuations have this correlation. Otherwise it is
    # 0 +- 0.15.
    alike: PositiveFloat = 0.65
    # The prior chance that an effect is absent, and else that one block of it is. With 0.2 or
    # 0.5, the binned widths of benchmarks/variations.py move by about 1 %, and coverage by less.
    no_effect: float = Field(default=1 / 3, gt=0, lt=1)
    # Models of release 0.2 shrink by a ramp between two significances, with a margin.
    ramp: tuple[float, float, PositiveFloat] | None = None
    # Where the blocks of orders across the bins end that are judged together.
    blocks: list[PositiveInt] = Field(default=[1, 2, 3, 5, 9, 16], min_length=1)
    # Bins are merged for that until the other sample expects this many effective events in each.
    merged_events: PositiveFloat = 5
    # A network that stopped early has learned too little, but its errors grow when it is scaled up.
    most_scale: PositiveFloat = 1.5
    # A function that is about 0.1 in its one event has this much of that event's variance.
    least_variance: PositiveFloat = 0.01

    # The effective background events of one fold that the purest corner is pooled to hold.
    pooled_events: NonNegativeFloat = 2
    # The moments of a process with fewer effective events move by single migrations, so its
    # calibration keeps closer to its network.
    cautious_events: PositiveFloat = 3000
    # Noise that makes up this share of a parameter's information narrows its interval by a tenth.
    notable_noise: PositiveFloat = 0.2

    # The shares of a signal that lie below the edges of the cells.
    cell_levels: list[float] = np.r_[
        0.001, 0.003, 0.01, np.arange(0.02, 0.97, 0.02), 0.97, 0.98, 0.99, 0.995
    ].tolist()
    # From the purest end, a cell grows until it has this many effective background events, and
    # this share of all above it; or else until it holds this share of its signal.
    cell_events: PositiveFloat = 20
    cell_growth: PositiveFloat = 1 / 3
    cell_signal: PositiveFloat = 0.44
    # With fewer effective background events, the networks are not trusted inside a cell.
    trusted_events: PositiveFloat = 40
    # A signal with a smaller share of such a cell lies in only a part of it, and loses its shape.
    own_shape: PositiveFloat = 0.2
    # The weights of a few events say little of the next one's; this many effective events do.
    neighbours: PositiveFloat = 30
    # So many reference events tell the noise inside the cells.
    noise_events: PositiveInt = 50_000
    # Noise that is a smaller share of the data's variance is left out of toys, and in an effect.
    negligible_noise: NonNegativeFloat = 0.01
    # One factor scales all cells, if -2 ln L is then wrong by no more than this with each shape
    # nuisance this far out.
    scale_tolerance: NonNegativeFloat = 0.1
    scale_reach: PositiveFloat = 2.0

    # An observed event is outside the simulation if a feature exceeds its range by this share.
    outside_margin: PositiveFloat = 0.2
    # So is a signal-like one whose nearest simulated event is this many times as far away as that
    # of any simulated one, while there are so few of them that one matters.
    outside_gap: PositiveFloat = 3.0
    outside_among: PositiveInt = 300

    # Whether `fit` widens its interval by a Gaussian estimate, where the simulation is not sparse.
    gaussian_interval: bool = False


TODAY = Policy()
