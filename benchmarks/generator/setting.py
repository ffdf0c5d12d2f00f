"""What an analysis is before it has parameters: its processes, features, regions and weights.

Every process is Gaussian in four stored columns, which the parameters move and reweight. The
features are functions of those columns, so they can have any shape while the truth stays simple.
"""

from dataclasses import dataclass

import numpy as np

# Effects act on the first two, the third only separates processes, and the last sorts into regions.
LATENT = ("z0", "z1", "z2", "z3")
USELESS = ("u0", "u1", "u2", "u3", "u4")
OBSERVED = (*LATENT, *USELESS)
SIGNAL = "sig"
LEAST_SIMULATED = 1000


def pick(rng, choices):
    choices = list(choices)
    return choices[rng.integers(len(choices))]


@dataclass
class Process:
    expected: float
    mean: np.ndarray
    width: np.ndarray

    def draw(self, count, rng):
        latent = self.mean + self.width * rng.normal(size=(count, len(LATENT)))
        useless = rng.random((count, len(USELESS)))
        return dict(zip(OBSERVED, np.hstack([latent, useless]).T.copy(), strict=True))

    def standardised(self, axis):
        """Return the expression of a column that is a unit Gaussian in this process."""
        return f"((z{axis} - {self.mean[axis]:.4f}) / {self.width[axis]:.4f})"


# Each keeps all of z0 and z1, so a weight in those two is a function of the features.
FEATURES = {
    "two Gaussian": ["z0", "z1"],
    "three Gaussian": ["z0", "z1", "z2"],
    "long-tailed": ["30 * exp(0.7 * z0)", "sinh(z1)", "exp(z2)"],
    "curved": ["z0", "z1 + 0.5 * z0**2", "z2 + sin(2 * z1)"],
    "bounded": ["1 / (1 + exp(-1.7 * z0))", "tanh(z1)", "z2"],
    "discrete": ["z0", "z1", "floor(clip(z2 + 2, 0, 4))"],
    "spiked": ["z0", "z1", "where(z2 > 0, 20 * exp(z2), -999)"],
    "useless": ["z0", "z1", "z2", *USELESS],
}


def unbinned(rng):
    return {"kind": "unbinned"}


def binned(rng):
    bins = {"count": pick(rng, [5, 12, 30]), "low": -1.5, "high": 2.5}
    return {"kind": "binned", "observable": "z0 + 0.3 * z1", "bins": bins, "overflow": True}


def counting(rng):
    return {"kind": "counting"}


REGIONS = {"unbinned": unbinned, "binned": binned, "counting": counting}
# The cuts of one, two and three regions. They hold z0, so that its shifts make events migrate.
_SIDE = "z3 - 0.3 * z0"
CUTS = (
    [None],
    [f"{_SIDE} < 0.5", f"{_SIDE} >= 0.5"],
    [f"{_SIDE} < 0.2", f"0.2 <= {_SIDE} < 1", f"{_SIDE} >= 1"],
)


def equal(process, count, rng):
    return process.draw(count, rng), np.ones(count)


def wide(process, count, rng):
    spread = 0.9
    return process.draw(count, rng), rng.lognormal(-(spread**2) / 2, spread, count)


def negative(process, count, rng):
    share = 0.2
    signs = np.where(rng.random(count) < share, -1, 1)
    return process.draw(count, rng), signs / (1 - 2 * share)


def subtracted(process, count, rng):
    """A control sample with a contamination, less a simulation of it with twice the events."""
    contamination = Process(0, process.mean + np.array([0.4, -0.6, 0.3, 0]), 0.9 * process.width)
    extra = count // 2
    parts = [process.draw(count, rng), contamination.draw(3 * extra, rng)]
    weights = np.repeat([1.0, -0.5], [count + extra, 2 * extra])
    return joined(parts), weights


# Each returns events, and weights whose expected sum is `count`.
WEIGHTS = {"equal": equal, "wide": wide, "negative": negative, "subtracted": subtracted}

# The simulated events of a process over its expected ones, with the numbers of expected background
# events that go with that. Large simulations have small data, to keep the training short.
SIZES = {
    "1,000 events": (0, [500, 2000]),
    "half the data": (0.5, [5000, 20_000]),
    "the data's size": (1, [2000, 10_000]),
    "3 times the data": (3, [1000, 5000]),
    "10 times the data": (10, [500, 4000]),
    "30 times the data": (30, [500, 2000]),
}


def backgrounds(count, expected, rng):
    """Return the first and largest background at the origin, and others around it."""
    found = {}
    shares = np.array([4, 2, 1][:count])
    for number, share in enumerate(shares / shares.sum()):
        mean, width = np.zeros(len(LATENT)), np.ones(len(LATENT))
        if number:
            mean = rng.uniform([-0.8, -1, -1, 0], [0.4, 1, 1, 1])
            width = rng.uniform(0.8, 1.2, len(LATENT))
        found[f"bkg{number}"] = Process(share * expected, mean, width)
    return found


def joined(parts):
    return {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}
