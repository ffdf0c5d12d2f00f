"""What an effect or a POI has to say: how it is declared, and what it does to true events."""

import numpy as np
import pandas as pd

from generator.setting import LATENT


class Ingredient:
    """True events are first moved by all ingredients, and then weighted by all.

    That is the order in which zgollum applies shifts and weights. It is also what the product of
    their learned factors means, since each is taken at the features that an event ends up with.
    """

    # Whether one count cannot measure it.
    needs_shape = False
    # An analysis has at most one ingredient of a family.
    family = None
    # The names of the processes that it acts on.
    processes = ()

    def columns(self, events, rng):
        """Return further columns for nominal events of its processes. The data lack them."""
        return {}

    def declare(self, analysis, simulate):
        """Add it to an analysis. `simulate(process, share)` gives an independent sample."""
        raise NotImplementedError

    def draw(self, rng):
        """Return true values of its parameters, by name."""
        raise NotImplementedError

    def moved(self, events, values, rng):
        """Return the columns that it changes."""
        return {}

    def factor(self, events, values):
        """Return the factor on the density of each event."""
        return 1.0


def evaluated(expression, events):
    """Compute an expression with pandas, so that the truth does not rest on zgollum's parser."""
    columns = {name: pd.Series(events[name]) for name in LATENT}
    return np.asarray(pd.eval(expression, resolvers=[columns], engine="python"))


def between(down, up, value):
    """Return the factor that docs/systematics.md gives to a variation known at -1 and 1."""
    size = abs(value)
    if size < 1:
        size = (15 * value**2 - 10 * value**4 + 3 * value**6) / 8
    return (up / down) ** (value / 2) * (up * down) ** (size / 2)


def as_files(process, events):
    """Return events as the entry of one base point in `files`."""
    return {process: {"files": events}}
