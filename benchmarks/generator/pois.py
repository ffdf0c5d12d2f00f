"""The kinds of POI. Each makes the signal process that suits it."""

import numpy as np
from scipy import optimize, stats

from generator.ingredient import Ingredient, as_files, evaluated
from generator.setting import SIGNAL, Process, pick


class Poi(Ingredient):
    processes = (SIGNAL,)
    # The values that switch the signal off, if it has a test of discovery.
    null = None

    def __init__(self, backgrounds, rng):
        apart = pick(rng, [0.5, 1.0, 1.5])
        total = sum(process.expected for process in backgrounds.values())
        mean = np.array([apart, 0.5 * apart, 0.5 * apart, -0.5])
        width = np.array([pick(rng, [0.5, 0.8]), 0.9, 1, 1])
        self.signal = Process(pick(rng, [0.5, 1]) * total, mean, width)
        # The process on which the result depends most, and which most nuisances therefore vary.
        self.main = SIGNAL


class Measurement(Poi):
    null = {"mu": 0.0}

    def declare(self, analysis, simulate):
        analysis["parameters"]["mu"] = {"kind": "poi", "processes": [SIGNAL]}

    def draw(self, rng):
        return {"mu": rng.uniform(0.8, 1.2)}

    def factor(self, events, values):
        return values["mu"]


class Search(Measurement):
    """A signal that the true densities of z0 and z1 would show at five standard deviations."""

    def __init__(self, backgrounds, rng):
        apart = pick(rng, [1.0, 1.5, 2.2])
        mean = np.array([apart, 0.5 * apart, 0.3 * apart, -0.5])
        width = np.array([pick(rng, [0.2, 0.5, 0.9]), 0.8, 1, 1])
        self.signal, self.main = Process(1, mean, width), "bkg0"
        events = self.signal.draw(2000, rng)
        background = sum(_density(process, events) for process in backgrounds.values())
        ratio = _density(self.signal, events) / background

        def q0(expected):
            purity = expected * ratio
            return 2 * expected * np.mean((1 + 1 / purity) * np.log1p(purity) - 1)

        self.signal.expected = optimize.brentq(lambda expected: q0(expected) - 25, 0.1, 1e5)
        # The default bound hides pulls below zero, so only some searches keep it.
        self.bounds = [pick(rng, [0, -20, -20]), None]

    def declare(self, analysis, simulate):
        super().declare(analysis, simulate)
        analysis["parameters"]["mu"]["bounds"] = self.bounds

    def draw(self, rng):
        return {"mu": 1.0}


def _density(process, events):
    first, second = (
        stats.norm.pdf(events[f"z{axis}"], process.mean[axis], process.width[axis])
        for axis in (0, 1)
    )
    return process.expected * first * second


class Coupling(Poi):
    def declare(self, analysis, simulate):
        analysis["processes"][SIGNAL]["rate"] = "kappa**2 / (0.9 + 0.1 * kappa**2)"
        analysis["parameters"]["kappa"] = {"kind": "poi", "bounds": [0, 5]}

    def draw(self, rng):
        return {"kappa": rng.uniform(0.9, 1.1)}

    def factor(self, events, values):
        square = values["kappa"] ** 2
        return square / (0.9 + 0.1 * square)


class Position(Poi):
    """A mass of 100 + z0. A Gaussian's log ratio is a parabola in it, as the declaration says."""

    needs_shape = True
    nominal = 100.0

    def points(self):
        steps = self.signal.width[0] * np.array([-0.6, -0.3, 0.3, 0.6])
        return (self.nominal + steps).tolist()

    def keys(self, simulate):
        return {"shift": {"z0": f"z0 + (mass - {self.nominal})"}, "base_points": self.points()}

    def declare(self, analysis, simulate):
        keys = {"kind": "poi", "nominal": self.nominal, "processes": [SIGNAL]}
        analysis["parameters"]["mass"] = keys | self.keys(simulate)

    def draw(self, rng):
        # Further out, a mass and a nuisance on the same peak would need a group.
        return {"mass": self.nominal + self.signal.width[0] * rng.uniform(-0.1, 0.1)}

    def moved(self, events, values, rng):
        return {"z0": events["z0"] + values["mass"] - self.nominal}


class PositionFromFiles(Position):
    def keys(self, simulate):
        files = {}
        for mass in self.points():
            events = simulate(SIGNAL, 0.5)
            files[mass] = as_files(SIGNAL, events | self.moved(events, {"mass": mass}, None))
        return {"files": files}


class Spectrum(Poi):
    """Three bins of a truth-level quantity, which z0 measures with some resolution."""

    needs_shape = True
    names = ("xs_0", "xs_1", "xs_2")

    def edges(self):
        return self.signal.mean[0] + self.signal.width[0] * np.array([-2.2, -0.5, 0.5, 2.2])

    def columns(self, events, rng):
        return {"generated": rng.normal(events["z0"], 0.3 * self.signal.width[0])}

    def declare(self, analysis, simulate):
        keys = {"observable": "generated", "bins": self.edges().tolist()}
        analysis["parameters"]["xs"] = {"kind": "poi", "processes": [SIGNAL], **keys}

    def draw(self, rng):
        return {name: rng.uniform(0.85, 1.15) for name in self.names}

    def factor(self, events, values):
        strengths = np.array([1, *(values[name] for name in self.names), 1])
        return strengths[np.digitize(events["generated"], self.edges())]


class Coefficient(Poi):
    """A squared amplitude, whose new part also depends on something that is not observed."""

    needs_shape = True
    family = "polynomial"

    def amplitude(self):
        return f"(0.3 + 0.4 * tanh({self.signal.standardised(0)}))"

    def columns(self, events, rng):
        return {"helicity": rng.uniform(-0.4, 0.4, len(events["z0"]))}

    def declare(self, analysis, simulate):
        amplitude = f"({self.amplitude()} + helicity)"
        points = [{"at": {"c": c}, "weight": f"w * (1 + {c} * {amplitude})**2"} for c in (-1, 1)]
        analysis["processes"][SIGNAL]["polynomial"] = {"order": 2, "points": points}
        analysis["parameters"]["c"] = {"kind": "poi"}

    def draw(self, rng):
        return {"c": rng.uniform(-0.2, 0.3)}

    def factor(self, events, values):
        amplitude = evaluated(self.amplitude(), events) + events["helicity"]
        return (1 + values["c"] * amplitude) ** 2


# Each with how often it is drawn.
POIS = {
    "search": (Search, 5),
    "measurement": (Measurement, 3),
    "coupling": (Coupling, 1),
    "position": (Position, 1),
    "position from files": (PositionFromFiles, 1),
    "spectrum": (Spectrum, 1),
    "coefficient": (Coefficient, 2),
}
