"""The kinds of nuisance.

For each event, the true factor follows the rule that its declaration names, between the base
points and beyond them. What remains open is of second order in an effect's size: whether a rule
holds for events or for their sum in a bin, and how two effects act together. `_largest_size` keeps
that small beside the data's noise.
"""

import numpy as np

from generator.ingredient import Ingredient, as_files, between, evaluated
from generator.setting import pick

# Changes of shape, of about unit size, in a column that is a unit Gaussian.
_SHAPES = ("{}", "1.5 * tanh({})", "2.5 * exp(-{}**2) - 1.4")


class Effect(Ingredient):
    """One nuisance of one process, unless a subclass says otherwise."""

    def __init__(self, name, processes, main, rng):
        self.name = name
        self.target = pick(rng, [main, pick(rng, processes)])
        self.processes = (self.target,)
        self.axis = pick(rng, [0, 0, 1])
        self.column = f"z{self.axis}"
        self.process = processes[self.target]
        self.size = pick(rng, [0.5, 1]) * _largest_size(self.process.expected)
        self.rate = pick(rng, [0, 0.03, 0.08])
        self.shape = pick(rng, _SHAPES).format(self.process.standardised(self.axis))
        self.choose(processes, rng)

    def choose(self, processes, rng):
        """Draw whatever else it needs."""

    def keys(self, simulate):
        raise NotImplementedError

    def declare(self, analysis, simulate):
        keys = {"kind": "shape", "processes": list(self.processes)}
        analysis["parameters"][self.name] = keys | self.keys(simulate)

    def draw(self, rng):
        return {self.name: rng.normal()}

    def up(self):
        """Return the expression of a factor that changes the rate and the shape."""
        return f"exp({self.rate} + {self.size} * ({self.shape}))"


def _largest_size(events):
    """Return the size whose square is a tenth of the relative noise of so many events."""
    return min((0.1 / events**0.5) ** 0.5, 0.1)


def _weights(factors):
    return {"weights": {value: f"nominal_weight * ({own})" for value, own in factors.items()}}


class Lognormal(Effect):
    def choose(self, processes, rng):
        self.rate = pick(rng, [0.02, 0.1, 0.2])

    def keys(self, simulate):
        return {"kind": "lognormal", "size": self.rate}

    def factor(self, events, values):
        return (1 + self.rate) ** values[self.name]


class FreeRate(Effect):
    needs_shape = True
    family = "free rate"

    def choose(self, processes, rng):
        self.processes = ("bkg0",)

    def keys(self, simulate):
        return {"kind": "free"}

    def draw(self, rng):
        return {self.name: rng.uniform(0.8, 1.2)}

    def factor(self, events, values):
        return values[self.name]


class RateFormula(FreeRate):
    def declare(self, analysis, simulate):
        analysis["parameters"][self.name] = {"kind": "free"}
        analysis["processes"]["bkg0"]["rate"] = f"{self.name} * sqrt({self.name})"

    def factor(self, events, values):
        return values[self.name] ** 1.5


class FeatureWeight(Effect):
    """Its two sides differ in size."""

    def down(self):
        return f"{self.up()}**-0.6"

    def keys(self, simulate):
        return _weights({-1: self.down(), 1: self.up()})

    def factor(self, events, values):
        down, up = evaluated(self.down(), events), evaluated(self.up(), events)
        return between(down, up, values[self.name])


class Symmetrised(FeatureWeight):
    def choose(self, processes, rng):
        self.mirror = pick(rng, ["linear", "log"])

    def keys(self, simulate):
        return super().keys(simulate) | {"symmetrise": self.mirror}

    def factor(self, events, values):
        down, up = evaluated(self.down(), events), evaluated(self.up(), events)
        if self.mirror == "log":
            return (up / down) ** (values[self.name] / 2)
        half = (up - down) / 2
        return between(1 - half, 1 + half, values[self.name])


class HiddenWeight(Effect):
    """Its mean at given features is the exponential of a parabola, as four base points declare."""

    def columns(self, events, rng):
        return {f"{self.name}_variable": rng.normal(size=len(events["z0"]))}

    def keys(self, simulate):
        up = f"{self.up()} * exp({self.size} * {self.name}_variable)"
        return _weights({value: f"({up})**{value}" for value in (-2, -1, 1, 2)})

    def factor(self, events, values):
        hidden = np.exp(self.size * events[f"{self.name}_variable"])
        return (evaluated(self.up(), events) * hidden) ** values[self.name]


class ScatteringWeight(Effect):
    """Each side has noise with a mean of 1, which is no part of the effect."""

    def choose(self, processes, rng):
        self.spread = pick(rng, [0.2, 0.4, 0.7])
        # A shower's two weights mostly move against each other.
        self.correlation = pick(rng, [0, -0.9])
        self.size *= pick(rng, [0, 1])

    def columns(self, events, rng):
        covariance = [[1, self.correlation], [self.correlation, 1]]
        normal = rng.multivariate_normal([0, 0], covariance, len(events["z0"]))
        down, up = np.exp(self.spread * normal.T - self.spread**2 / 2)
        return {f"{self.name}_low": down, f"{self.name}_high": up}

    def keys(self, simulate):
        up = self.up()
        return _weights({-1: f"{self.name}_low / {up}", 1: f"{self.name}_high * {up}"})

    def factor(self, events, values):
        return evaluated(self.up(), events) ** values[self.name]


class HistFactory(Effect):
    """The rate is exponential in the nuisance, and the shape linear."""

    # zgollum refuses it on a process with a polynomial.
    family = "polynomial"

    def keys(self, simulate):
        factors = {
            side: f"exp({side * self.rate}) * (1 + {side * self.size} * ({self.shape}))"
            for side in (-1, 1)
        }
        return _weights(factors) | {"interpolation": "histfactory"}

    def factor(self, events, values):
        value = values[self.name]
        shape = 1 + value * self.size * evaluated(self.shape, events)
        return np.exp(value * self.rate) * np.maximum(shape, 0)


class Envelope(Effect):
    """Its members never cross, or a bin's envelope would not be the sum of its events'."""

    powers = (0.4, -0.7, 1, -0.2)

    def up(self):
        rise = f"(1 + tanh({self.process.standardised(self.axis)}))"
        return f"exp({self.rate} + {self.size} * {rise})"

    def keys(self, simulate):
        return {"envelope": [f"nominal_weight * {self.up()}**{power}" for power in self.powers]}

    def factor(self, events, values):
        up = evaluated(self.up(), events)
        return between(up ** min(self.powers), up ** max(self.powers), values[self.name])


class Eigenvectors(Effect):
    """The truth has a nuisance for each member, whatever few zgollum reduces them to."""

    key, members = "eigenvectors", 12

    def choose(self, processes, rng):
        # Each member is a mixture of a change of rate and of two slopes.
        self.mixtures = rng.normal(size=(3, self.members)) / (2 * self.members) ** 0.5

    def changes(self, events):
        slopes = [evaluated(f"tanh({self.process.standardised(axis)})", events) for axis in (0, 1)]
        return self.size * np.column_stack([np.ones(len(events["z0"])), *slopes]) @ self.mixtures

    def stored(self, changes):
        return 1 + changes

    def columns(self, events, rng):
        return {f"{self.name}_members": self.stored(self.changes(events))}

    def keys(self, simulate):
        return {self.key: f"nominal_weight * {self.name}_members"}

    def draw(self, rng):
        return {self.name: rng.normal(size=self.members).tolist()}

    def factor(self, events, values):
        return np.exp(self.changes(events) @ values[self.name])


class Replicas(Eigenvectors):
    key, members = "replicas", 30

    def choose(self, processes, rng):
        super().choose(processes, rng)
        self.mixtures -= self.mixtures.mean(axis=1, keepdims=True)

    def stored(self, changes):
        # Their variance, not their sum of squares, is the uncertainty.
        return 1 + changes * (self.members - 1) ** 0.5


class IndependentFiles(Effect):
    """One side only, from other events, whose weights hold the effect."""

    def choose(self, processes, rng):
        self.share = pick(rng, [0.2, 0.5, 1])
        self.mirror = pick(rng, ["linear", "log"])

    def keys(self, simulate):
        events = simulate(self.target, self.share)
        events["w"] = events["w"] * evaluated(self.up(), events)
        return {"files": {1: as_files(self.target, events)}, "symmetrise": self.mirror}

    def factor(self, events, values):
        up = evaluated(self.up(), events)
        down = 2 - up if self.mirror == "linear" else 1 / up
        return between(down, up, values[self.name])


class Shift(Effect):
    """A detector effect, which moves one process or all of them."""

    def choose(self, processes, rng):
        if rng.random() < 0.5:
            self.processes = tuple(processes)
        varied = [processes[name] for name in self.processes]
        self.size = min(self.size, _largest_size(sum(process.expected for process in varied)))
        self.width = min(process.width[self.axis] for process in varied)

    @property
    def step(self):
        return self.size * self.width

    def keys(self, simulate):
        return {"shift": {self.column: f"{self.column} + {self.step} * {self.name}"}}

    def moved(self, events, values, rng):
        return {self.column: events[self.column] + self.step * values[self.name]}


class Smearing(Shift):
    @property
    def step(self):
        # It is the variance that changes a density at first order.
        return 0.7 * self.size**0.5 * self.width

    def keys(self, simulate):
        smeared = f"{self.column} + {self.step} * {self.name} * normal(0)"
        return {"shift": {self.column: smeared}, "even": True}

    def moved(self, events, values, rng):
        return {self.column: rng.normal(events[self.column], self.step * abs(values[self.name]))}


class Suffixes(Shift):
    def columns(self, events, rng):
        return {
            f"{self.column}_{self.name}_{word}": events[self.column] + side * self.step
            for side, word in ((-1, "down"), (1, "up"))
        }

    def keys(self, simulate):
        return {"suffixes": {-1: f"_{self.name}_down", 1: f"_{self.name}_up"}}


class SameEventFiles(Shift):
    """zgollum has to find out that they hold the nominal events."""

    def declare(self, analysis, simulate):
        files = {-1: {}, 1: {}}
        for side in files:
            for process in self.processes:
                events = analysis["processes"][process]["files"]
                moved = self.moved(events, {self.name: side}, None)
                files[side] |= as_files(process, events | moved)
        keys = {"processes": list(self.processes), "files": files}
        analysis["parameters"][self.name] = {"kind": "shape", **keys}


class Group(Shift):
    """An offset and then a scale of the same column, which are learned together."""

    def names(self):
        return f"{self.name}_offset", f"{self.name}_scale"

    def declare(self, analysis, simulate):
        offset, scale = self.names()
        shifts = {
            offset: f"{self.column} + {self.step} * {offset}",
            scale: f"{self.column} * (1 + {self.step / 2} * {scale})",
        }
        for name, shift in shifts.items():
            keys = {"processes": list(self.processes), "shift": {self.column: shift}}
            analysis["parameters"][name] = {"kind": "shape", **keys}
        analysis["groups"] = {self.name: {"parameters": [offset, scale]}}

    def draw(self, rng):
        return {name: rng.normal() for name in self.names()}

    def moved(self, events, values, rng):
        offset, scale = (values[name] for name in self.names())
        moved = events[self.column] + self.step * offset
        return {self.column: moved * (1 + self.step / 2 * scale)}


# Each with the share of analyses that have it. The key is also the name of its parameter.
EFFECTS = {
    "lognormal": (Lognormal, 0.5),
    "free_rate": (FreeRate, 0.2),
    "rate_formula": (RateFormula, 0.15),
    "feature_weight": (FeatureWeight, 0.15),
    "symmetrised": (Symmetrised, 0.12),
    "hidden_weight": (HiddenWeight, 0.12),
    "scattering_weight": (ScatteringWeight, 0.2),
    "histfactory": (HistFactory, 0.12),
    "envelope": (Envelope, 0.1),
    "eigenvectors": (Eigenvectors, 0.08),
    "replicas": (Replicas, 0.08),
    "independent_files": (IndependentFiles, 0.2),
    "shift": (Shift, 0.2),
    "smearing": (Smearing, 0.12),
    "suffixes": (Suffixes, 0.1),
    "same_event_files": (SameEventFiles, 0.1),
    "group": (Group, 0.08),
}
