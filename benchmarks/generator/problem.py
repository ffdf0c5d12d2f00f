"""One random analysis: its ingredients, its declaration, and data from its true process."""

import zlib

import numpy as np

from generator import setting
from generator.effects import EFFECTS
from generator.pois import POIS
from generator.setting import SIGNAL, pick

# How often each kind of region is the signal's, and how often it is a further one.
_FIRST_REGION = ["unbinned"] * 6 + ["binned"] * 3 + ["counting"]
_FURTHER_REGION = ["unbinned"] + ["binned"] * 2 + ["counting"] * 2


class Problem:
    """`poi` and `effects` name ingredients to take in place of the random ones."""

    def __init__(self, seed, poi=None, effects=None):
        self.seed = seed
        rng = self.stream("setting")
        self.features = pick(rng, setting.FEATURES)
        self.weights = pick(rng, setting.WEIGHTS)
        self.size = pick(rng, setting.SIZES)
        self.ratio, totals = setting.SIZES[self.size]
        backgrounds = setting.backgrounds(pick(rng, [1, 1, 2, 3]), pick(rng, totals), rng)

        often = [name for name, (_, times) in POIS.items() for _ in range(times)]
        self.purpose = poi or pick(self.stream("purpose"), often)
        self.poi = POIS[self.purpose][0](backgrounds, self.stream("poi"))
        self.processes = {SIGNAL: self.poi.signal, **backgrounds}

        first = [kind for kind in _FIRST_REGION if kind != "counting" or not self.poi.needs_shape]
        further = [pick(rng, _FURTHER_REGION) for _ in range(pick(rng, [0, 0, 1, 2]))]
        self.regions = [pick(rng, first), *further]

        self.effects = {
            name: EFFECTS[name][0](name, self.processes, self.poi.main, self.stream(name))
            for name in (self._effect_names() if effects is None else effects)
        }
        self.ingredients = [self.poi, *self.effects.values()]

    def stream(self, purpose):
        """Return random numbers for one purpose, so that a new effect leaves the others' alone."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    def _effect_names(self):
        families = {self.poi.family}
        for name, (kind, share) in EFFECTS.items():
            clashes = kind.family is not None and kind.family in families
            unmeasured = kind.needs_shape and self.regions[0] == "counting"
            if self.stream(f"has {name}").random() < share and not clashes and not unmeasured:
                families.add(kind.family)
                yield name

    def tags(self):
        tags = [
            f"POI: {self.purpose}",
            f"regions: {len(self.regions)}",
            f"signal region: {self.regions[0]}",
            f"backgrounds: {len(self.processes) - 1}",
            f"weights: {self.weights}",
            f"simulation: {self.size}",
            *(f"further region: {kind}" for kind in sorted(set(self.regions[1:]))),
            *(f"effect: {name}" for name in self.effects or ["none"]),
        ]
        if "unbinned" in self.regions:
            tags.append(f"features: {self.features}")
        return tags

    def analysis(self):
        rng = self.stream("simulation")

        def simulate(name, share=1.0):
            return self.simulated(name, share, rng)

        regions = {}
        cuts = setting.CUTS[len(self.regions) - 1]
        for number, (kind, cut) in enumerate(zip(self.regions, cuts, strict=True)):
            selection = {"select": cut} if cut else {}
            regions[f"region{number}"] = setting.REGIONS[kind](rng) | selection
        features = {f"x{k}": own for k, own in enumerate(setting.FEATURES[self.features])}
        analysis = {
            "define": features,
            "features": list(features),
            "processes": {
                name: {"files": simulate(name), "weight": "w"} for name in self.processes
            },
            "regions": regions,
            "parameters": {},
        }
        if set(self.regions) == {"counting"}:
            # A shift must move something that the analysis uses.
            analysis["select"] = "z0 + 0.3 * z1 > 0"
        for ingredient in self.ingredients:
            ingredient.declare(analysis, simulate)
        return analysis

    def simulated(self, name, share, rng):
        """Return a nominal sample. Its sum of weights has the noise that a real one has."""
        process = self.processes[name]
        wanted = max(share * self.ratio * process.expected, setting.LEAST_SIMULATED)
        # Only a background is ever estimated from a control sample.
        plain = self.weights == "subtracted" and name != "bkg0"
        weighted = setting.WEIGHTS["equal" if plain else self.weights]
        events, weights = weighted(process, rng.poisson(wanted), rng)
        return self._completed(name, events, rng) | {"w": weights * process.expected / wanted}

    def truth(self, rng):
        """Return true values for all parameters, with the nuisances from their constraints."""
        values = {}
        for ingredient in self.ingredients:
            values |= ingredient.draw(rng)
        return values

    def true_events(self, name, count, values, rng):
        """Return events of a process, and the factor that the parameters give to each."""
        events = self._completed(name, self.processes[name].draw(count, rng), rng)
        factors = np.ones(count)
        for ingredient in self._acting_on(name):
            events |= ingredient.moved(events, values, rng)
        for ingredient in self._acting_on(name):
            factors *= ingredient.factor(events, values)
        return events, factors

    def data(self, values, rng):
        return setting.joined([self._observed(name, values, rng) for name in self.processes])

    def _observed(self, name, values, rng):
        """Draw too many events, and keep each in proportion to its factor."""
        ceiling = 1.5 * self.true_events(name, 2000, values, rng)[1].max()
        while True:
            count = rng.poisson(ceiling * self.processes[name].expected)
            events, factors = self.true_events(name, count, values, rng)
            if np.all(factors <= ceiling):
                kept = ceiling * rng.random(count) < factors
                return {column: events[column][kept] for column in setting.OBSERVED}
            ceiling *= 2

    def _acting_on(self, name):
        return [ingredient for ingredient in self.ingredients if name in ingredient.processes]

    def _completed(self, name, events, rng):
        for ingredient in self._acting_on(name):
            events |= ingredient.columns(events, rng)
        return events
