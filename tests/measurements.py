"""Measurements beyond a signal strength, each with a likelihood that is known in closed form.

`analysis(size, rng)` simulates `size` times the expected events of each process.
"""

import numpy as np
from iminuit import Minuit
from scipy.special import ndtr


def gauss(x, mean=0.0, width=1.0):
    return np.exp(-(((x - mean) / width) ** 2) / 2) / (width * (2 * np.pi) ** 0.5)


def sample(columns, expected):
    return {"files": columns, "weight": expected / len(columns["x"])}


def joined(*parts):
    return {name: np.concatenate([part[name] for part in parts]) for name in "xy"}


class Measurement:
    """`START` has every parameter, and `POIS` those that are measured."""

    def nll(self, data, values):
        density, total = self.density(data["x"], data["y"], **{**self.START, **values})
        return total - np.log(density).sum() if density.min() > 0 else np.inf

    def fit(self, data, start=None):
        """Return each POI's value and 68 % interval, from Minuit and Minos."""
        names, start = list(self.START), {**self.START, **(start or {})}
        minuit = Minuit(
            lambda p: min(self.nll(data, dict(zip(names, p, strict=True))), 1e30),
            list(start.values()),
            name=names,
        )
        minuit.errordef, minuit.tol = 0.5, 1e-3
        for name, limits in getattr(self, "LIMITS", {}).items():
            minuit.limits[name] = limits
        minuit.migrad().minos(*self.POIS)
        ends = {name: (e.lower, e.upper) for name, e in minuit.merrors.items()}
        return {name: (v := minuit.values[name], np.add(v, ends[name])) for name in self.POIS}


class Interference(Measurement):
    """Two amplitudes of Gaussian shape, which interfere destructively."""

    START, POIS, LIMITS = {"mu": 1.0}, ("mu",), {"mu": (0, 20)}
    SIGNAL, BACKGROUND, MEAN, COHERENCE = 300.0, 3000.0, (1.6, 0.8), -0.45

    def parts(self, x, y):
        s = self.SIGNAL * gauss(x, self.MEAN[0]) * gauss(y, self.MEAN[1])
        b = self.BACKGROUND * gauss(x) * gauss(y)
        return s, 2 * self.COHERENCE * np.sqrt(s * b), b

    def total(self, mu):
        overlap = np.exp(-np.sum(np.square(self.MEAN)) / 8)
        cross = 2 * self.COHERENCE * (self.SIGNAL * self.BACKGROUND) ** 0.5 * overlap
        return mu * self.SIGNAL + mu**0.5 * cross + self.BACKGROUND

    def density(self, x, y, mu):
        s, i, b = self.parts(x, y)
        return mu * s + mu**0.5 * i + b, self.total(mu)

    def observe(self, values, rng, size=1.0):
        mu = {**self.START, **values}["mu"]
        signal = rng.normal(self.MEAN, 1, (rng.poisson(size * mu * self.SIGNAL), 2))
        x, y = np.concatenate(
            [signal, rng.normal(0, 1, (rng.poisson(size * self.BACKGROUND), 2))]
        ).T
        s, i, b = self.parts(x, y)
        keep = rng.random(len(x)) * (mu * s + b) < mu * s + mu**0.5 * i + b
        return {"x": x[keep], "y": y[keep]}

    def analysis(self, size, rng):
        x, y = rng.normal(self.MEAN, 1, (int(size * self.BACKGROUND / 3), 2)).T
        processes = {
            "sig": sample({"x": x, "y": y}, self.SIGNAL) | {"rate": "mu - sqrt(mu)"},
            "sbi": sample(self.observe({}, rng, size), self.total(1)) | {"rate": "sqrt(mu)"},
            "bkg": sample(self.observe({"mu": 0}, rng, size), self.BACKGROUND)
            | {"rate": "1 - sqrt(mu)"},
        }
        return {
            "features": ["x", "y"],
            "processes": processes,
            "regions": {"all": {"kind": "unbinned"}},
            "parameters": {"mu": {"kind": "poi", "bounds": [0, 20]}},
        }


class Mass(Measurement):
    """A peak in x with a free rate, over a broad background. y tells the two apart."""

    START, POIS = {"mass": 172.5, "norm": 1.0}, ("mass",)
    SIGNAL, BACKGROUND, WIDTH, VALUES = 1500.0, 3000.0, 8.0, (168.5, 170.5, 174.5, 176.5)

    def __init__(self, source="shift"):
        self.source = source

    def density(self, x, y, mass, norm):
        peak = norm * self.SIGNAL * gauss(x, mass, self.WIDTH) * gauss(y, 1)
        return peak + self.BACKGROUND * gauss(x, 150, 30) * gauss(
            y
        ), norm * self.SIGNAL + self.BACKGROUND

    def peak(self, mass, count, rng):
        return {"x": rng.normal(mass, self.WIDTH, int(count)), "y": rng.normal(1, 1, int(count))}

    def rest(self, count, rng):
        return {"x": rng.normal(150, 30, int(count)), "y": rng.normal(0, 1, int(count))}

    def observe(self, values, rng):
        mass, norm = {**self.START, **values}.values()
        peak = self.peak(mass, rng.poisson(norm * self.SIGNAL), rng)
        return joined(peak, self.rest(rng.poisson(self.BACKGROUND), rng))

    def analysis(self, size, rng):
        count, square = size * self.SIGNAL, 2 * self.WIDTH**2
        variation = {
            "shift": lambda: {"shift": {"x": "x + mass - 172.5"}, "base_points": list(self.VALUES)},
            "files": lambda: {
                "files": {m: {"top": {"files": self.peak(m, count, rng)}} for m in self.VALUES}
            },
            "weights": lambda: {
                "weights": {
                    m: f"nominal_weight * exp(((x - 172.5)**2 - (x - {m})**2) / {square})"
                    for m in self.VALUES
                }
            },
        }[self.source]()
        return {
            "features": ["x", "y"],
            "processes": {
                "top": sample(self.peak(172.5, count, rng), self.SIGNAL),
                "bkg": sample(self.rest(size * self.BACKGROUND, rng), self.BACKGROUND),
            },
            "regions": {"all": {"kind": "unbinned"}},
            "parameters": {
                "mass": {"kind": "poi", "nominal": 172.5, "processes": ["top"], **variation},
                "norm": {"kind": "free", "processes": ["top"]},
            },
        }


class Spectrum(Measurement):
    """A falling truth-level `t`, which x measures. Only events with `seen` are recorded."""

    START = {f"xs_{k}": 1.0 for k in range(4)}
    POIS, EDGES = tuple(START), (20.0, 60.0, 100.0, 160.0, 300.0)
    SIGNAL, BACKGROUND, SLOPE, SMEAR, SEEN, LUMINOSITY = 4000.0, 2000.0, 80.0, 12.0, 0.7, 100.0

    def truth_yields(self):
        return -self.SIGNAL * np.diff(np.exp(-np.array([0, *self.EDGES, np.inf]) / self.SLOPE))

    def density(self, x, y, **rates):
        rates, edges = np.array([1, *rates.values(), 1]), np.array([0, *self.EDGES, np.inf])
        # An exponential between two edges, folded with a Gaussian.
        shares = np.diff(
            ndtr((edges[:, None] - x + self.SMEAR**2 / self.SLOPE) / self.SMEAR), axis=0
        )
        falling = np.exp(-x / self.SLOPE + (self.SMEAR / self.SLOPE) ** 2 / 2) / self.SLOPE
        signal = self.SEEN * self.SIGNAL * (rates @ shares) * falling * gauss(y, 1.5)
        total = self.SEEN * rates @ self.truth_yields() + self.BACKGROUND
        return signal + self.BACKGROUND * gauss(x, 100, 70) * gauss(y), total

    def signal(self, count, rng):
        t = rng.exponential(self.SLOPE, count := int(count))
        x, y = rng.normal(t, self.SMEAR), rng.normal(1.5, 1, count)
        return {"t": t, "x": x, "y": y, "seen": rng.random(count) < self.SEEN}

    def rest(self, count, rng):
        x, y = rng.normal([[100], [0]], [[70], [1]], (2, int(count)))
        return {"x": x, "y": y, "seen": np.ones(len(x), bool)}

    def observe(self, values, rng):
        rates = np.array([1, *{**self.START, **values}.values(), 1])
        signal = self.signal(rng.poisson(rates.max() * self.SIGNAL), rng)
        wanted = rates[np.digitize(signal["t"], self.EDGES)]
        keep = signal["seen"] & (rng.random(len(wanted)) * rates.max() < wanted)
        data = joined(
            {n: signal[n][keep] for n in "xy"}, self.rest(rng.poisson(self.BACKGROUND), rng)
        )
        return data | {"seen": np.ones(len(data["x"]), bool)}

    def analysis(self, size, rng):
        xs = {"kind": "poi", "processes": ["top"], "observable": "t", "bins": list(self.EDGES)}
        return {
            "features": ["x", "y"],
            "luminosity": self.LUMINOSITY,
            "select": "seen",
            "processes": {
                "top": sample(self.signal(size * self.SIGNAL, rng), self.SIGNAL),
                "bkg": sample(self.rest(size * self.BACKGROUND, rng), self.BACKGROUND),
            },
            "regions": {"all": {"kind": "unbinned"}},
            "parameters": {"xs": xs},
        }


class Operators(Measurement):
    """An amplitude 1 + a (0.1 + 0.5 x + 0.3 h) + b (0.4 y + 0.3 h), where h is not observed."""

    START, POIS = {"a": 0.0, "b": 0.0}, ("a", "b")
    SIGNAL, BACKGROUND, POINTS = 2000.0, 1000.0, ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1))

    def density(self, x, y, a, b):
        hidden = (0.3 * (a + b)) ** 2
        ratio = (1 + a * (0.1 + 0.5 * x) + b * 0.4 * y) ** 2 + hidden
        mean = (1 + 0.1 * a) ** 2 + (0.5 * a) ** 2 + (0.4 * b) ** 2 + hidden
        rest = self.BACKGROUND * gauss(x, -0.5, 1.3) * gauss(y, 0.5, 1.3)
        return self.SIGNAL * gauss(x) * gauss(
            y
        ) * ratio + rest, self.SIGNAL * mean + self.BACKGROUND

    def rest(self, count, rng):
        x, y = rng.normal([[-0.5], [0.5]], 1.3, (2, int(count)))
        return {"x": x, "y": y}

    def observe(self, values, rng):
        a, b = {**self.START, **values}.values()
        most = (1 + 3.5 * (abs(a) + abs(b))) ** 2
        x, y, h = rng.normal(size=(3, rng.poisson(most * self.SIGNAL)))
        ratio = (1 + a * (0.1 + 0.5 * x + 0.3 * h) + b * (0.4 * y + 0.3 * h)) ** 2
        keep = rng.random(len(x)) * most < ratio
        return joined({"x": x[keep], "y": y[keep]}, self.rest(rng.poisson(self.BACKGROUND), rng))

    def analysis(self, size, rng):
        columns = dict(zip("xyh", rng.normal(size=(3, int(size * self.SIGNAL))), strict=True))
        square = (
            "nominal_weight * (1 + {} * (0.1 + 0.5 * x + 0.3 * h) + {} * (0.4 * y + 0.3 * h))**2"
        )
        points = [{"at": {"a": a, "b": b}, "weight": square.format(a, b)} for a, b in self.POINTS]
        return {
            "features": ["x", "y"],
            "processes": {
                "eft": sample(columns, self.SIGNAL) | {"polynomial": {"points": points}},
                "bkg": sample(self.rest(size * self.BACKGROUND, rng), self.BACKGROUND),
            },
            "regions": {"all": {"kind": "unbinned"}},
            "parameters": {"a": {"kind": "poi"}, "b": {"kind": "poi"}},
        }


def counting(rate, parameters, signal=100.0, background=50.0):
    """Return one exactly known bin, whose signal has this rate."""
    exact = {"files": {"x": np.zeros(10)}, "simulation_uncertainty": False}
    return {
        "processes": {
            "sig": exact | {"weight": signal / 10, "rate": rate},
            "bkg": exact | {"weight": background / 10},
        },
        "regions": {"all": {"kind": "counting"}},
        "parameters": parameters,
    }


def every_kind(rng):
    """Return an analysis with a formula, a polynomial, a shape POI, a spectrum and a nuisance."""
    found = Operators().analysis(4, rng)
    t = rng.normal(1, 1, 6000)
    peak = {"x": rng.normal(t, 0.4), "y": rng.normal(1.5, 1, 6000), "t": t}
    found["processes"]["peak"] = sample(peak, 1200) | {"rate": "(1 + 0.2 * a) * sqrt(k)"}
    found["processes"]["bkg"]["rate"] = "k ** 2"
    found["regions"] = {
        "near": {"kind": "unbinned", "select": "y > -1"},
        "far": {
            "kind": "binned",
            "select": "y <= -1",
            "observable": "x",
            "bins": [-9, -1, 0, 1, 9],
        },
    }
    moved = {"shift": {"y": "y + (m - 80) / 20"}, "base_points": [74, 77, 83, 86]}
    found["parameters"] |= {
        "k": {"kind": "free"},
        "m": {"kind": "poi", "nominal": 80, "processes": ["peak"], **moved},
        "xs": {"kind": "poi", "processes": ["peak"], "observable": "t", "bins": [0, 1, 5]},
        "jes": {"kind": "shape", "shift": {"x": "x * (1 + 0.01 * jes)"}},
    }
    return found | {"luminosity": 10.0}
