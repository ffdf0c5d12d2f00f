"""Top pairs and W pairs: one W gives the lepton, the other the hadronic tau."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from zgollum.fair_huc.simulator import decays, detector, radiation
from zgollum.fair_huc.simulator.enrichment import TOP_ENRICHMENT, top_enrichment
from zgollum.fair_huc.simulator.sampling import (
    Array,
    Columns,
    azimuth,
    normal,
    polar,
    roulette,
    take,
    uniform,
)

TOP_MASS, W_MASS = 172.5, 80.4
_FAKE_TAUS = 0.02  # share of the taus that are a quark of a hadronic W decay


@dataclass(frozen=True)
class Pair:
    """Tuned description of the production of two tops or two W bosons."""

    top: bool
    radiation: radiation.Radiation
    excess: float  # median of the pair's mass above its threshold, in GeV
    excess_width: float  # of its logarithm
    forward: float  # above 1, the two prefer the direction of the beam
    leptons_from_taus: float  # above nature's share, to stand in for the W's polarisation too

    def __call__(self, rng: Generator, trials: int) -> Columns:
        """Return the stored columns of the trials that survive, with relative weights."""
        total, _ = radiation.scalar_sum(rng, trials, self.radiation)
        emissions = radiation.split(rng, total, self.radiation)
        phi = azimuth(rng, emissions.shape)
        recoil = polar(-emissions, phi).sum(axis=0)
        bosons, quarks = self._produce(rng, recoil)

        lep, _ = decays.decay(rng, bosons[0], W_MASS)
        had, partner = decays.decay(rng, bosons[1], W_MASS)
        anything = np.zeros(trials, np.float32)
        from_tau = uniform(rng, trials) < self.leptons_from_taus
        lep *= np.where(from_tau, decays.leptonic_fraction(rng, anything), 1)
        fake = uniform(rng, trials) < _FAKE_TAUS
        had *= np.where(fake, 1, decays.hadronic_fraction(rng, anything, 1.8))
        seen, event = detector.accept(
            lep * detector.lepton_response(rng, trials), had * detector.tau_response(rng, trials)
        )

        rows = np.flatnonzero(seen)
        event = take(event, rows)
        quarks = [quark.take(rows, axis=1) for quark in (*quarks, partner * fake)]
        for quark in quarks:
            quark *= detector.jet_response(rng, len(rows))
        event |= self._jets(rng, emissions.take(rows, axis=1), phi.take(rows, axis=1), quarks)
        # The missing pT balances everything that was measured.
        error = detector.recoil_error(rng, total[rows], 8.0, 0.25)
        hadronic = recoil[rows] - sum(decays.transverse(quark) for quark in quarks)
        event["met"] = hadronic + error - event["lep"] - event["had"]

        event["weight"] = np.ones(len(rows), np.float32)
        if self.top:
            enrichment = top_enrichment(event)
            kept, weight = roulette(rng, event["weight"] / TOP_ENRICHMENT, 1 / enrichment)
            event = take(event, kept) | {"weight": weight}
        return detector.record(event)

    def _produce(self, rng: Generator, recoil: Array) -> tuple[list[Array], list[Array]]:
        """Return the two W bosons, and the b quarks if there are any."""
        size = len(recoil)
        each = TOP_MASS if self.top else W_MASS
        mass = 2 * each + self.excess * np.exp(self.excess_width * normal(rng, size))
        mass /= np.sqrt(1 + (mass / 6000) ** 2)
        mass = np.maximum(mass, 2 * each)
        pair = decays.four_vector(recoil, (1.15 if self.top else 1.8) * normal(rng, size), mass)
        side = 2 * uniform(rng, size) - 1
        cosine = np.copysign(1 - np.abs(side) ** self.forward, side)
        both = decays.decay(rng, pair, mass, (each, each), cosine)
        if not self.top:
            return list(both), []
        products = [decays.decay(rng, top, TOP_MASS, (W_MASS, 0.0)) for top in both]
        return [boson for boson, _ in products], [quark for _, quark in products]

    def _jets(self, rng: Generator, pt: Array, phi: Array, quarks: list[Array]) -> Columns:
        """Pick the two leading jets from the emissions and the quarks."""
        size = pt.shape[1]
        eta = radiation.emission_eta(rng, pt.ravel(), self.radiation).reshape(pt.shape)
        measured = [(*decays.pt_eta(quark), np.arctan2(quark[2], quark[1])) for quark in quarks]
        pt, eta, phi = (
            np.vstack([emitted, *(jet[part] for jet in measured)])
            for part, emitted in enumerate((pt, eta, phi))
        )
        pt *= np.abs(eta) < detector.JET_ETA
        jets = radiation.count_jets(pt)
        for rank in "12":
            hardest = pt.argmax(axis=0), np.arange(size)
            for name, values in (("pt", pt), ("eta", eta), ("phi", phi)):
                jets[name + rank] = values[hardest]
            pt[hardest] = 0
        return jets
