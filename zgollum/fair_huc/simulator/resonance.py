"""A Higgs or Z boson that recoils against jets and decays to two taus.

The recoil and the mass are drawn for events that are accepted, and the decay is then repeated
until it is. That spends no jets on the nine decays in ten that the detector would miss, and
lets the importance sampling see the measured jets before any decay is computed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from zgollum.fair_huc.simulator import decays, detector, radiation
from zgollum.fair_huc.simulator.enrichment import Z_OVERSAMPLING, z_enrichment
from zgollum.fair_huc.simulator.sampling import (
    Array,
    Columns,
    concatenate,
    normal,
    oversampled_uniform,
    roulette,
    take,
    uniform,
)

HIGGS_MASS = 125.0
Z_MASS, Z_WIDTH = 91.19, 2.5
_ATTEMPTS = 12

# Shared by both bosons, so that only their physics tells them apart.
_MET_FLOOR, _MET_TAIL = 4.6, 0.6  # see `recoil_error`
_SOFT_ERROR = 0.56  # the share of the unclustered recoil that is mis-measurement
_TAU_HARDNESS = 2.65  # see `hadronic_fraction`
_CONTINUUM_END = 200.0  # the mass at which parton densities halve the Z's tail


@dataclass(frozen=True)
class Resonance:
    """Tuned description of one way to make a boson that decays to taus."""

    higgs: bool
    radiation: radiation.Radiation
    quark_pt: float = 0.0  # median pT of the tagging quarks, for vector-boson fusion
    enriched: bool = False

    def __call__(self, rng: Generator, trials: int) -> Columns:
        """Return the stored columns of the trials that survive, with relative weights."""
        event = self._produce(rng, trials)
        target = 1 / z_enrichment(event) if self.enriched else np.ones_like(event["weight"])
        kept, weight = roulette(rng, event["weight"], target)
        event = take(event, kept) | {"weight": weight}
        rows, visible = self._decay(rng, event)
        event = take(event, rows) | visible
        # Whatever the lepton and the tau leave unbalanced is missing: neutrinos and all errors.
        event["met"] = event["recoil"] - event["lep"] - event["had"]
        return detector.record(event)

    def _produce(self, rng: Generator, size: int) -> Columns:
        oversampling = Z_OVERSAMPLING if self.enriched else 1.0
        total, weight = radiation.scalar_sum(rng, size, self.radiation, oversampling)
        pt = radiation.split(rng, total, self.radiation)
        if self.quark_pt:
            pt[:2] = self.quark_pt * np.exp(0.62 * normal(rng, 2 * size)).reshape(2, size)
        event = radiation.recoil(rng, pt, self.radiation)

        event["centre"] = (0.9 if self.higgs else 1.15) * normal(rng, size)
        if self.quark_pt:
            gap = 4.1 + 1.7 * normal(rng, size) - 0.7 * np.log(event["pt1"] / 80)
            half = np.copysign(gap / 2, uniform(rng, size) - 0.5)
            event["eta1"], event["eta2"] = event["centre"] + half, event["centre"] - half
        else:
            for rank in "12":
                eta = radiation.emission_eta(rng, event[f"pt{rank}"], self.radiation)
                event[f"eta{rank}"] = 0.7 * event["centre"] + eta

        error = detector.recoil_error(rng, pt.sum(axis=0), _MET_FLOOR, _MET_TAIL)
        event["boson"] = event["recoil"] - _SOFT_ERROR * event.pop("soft") - error
        event["tau_response"] = detector.tau_response(rng, size)
        event["mass"], mass_weight = self._mass(rng, size)
        event["weight"] = weight * mass_weight
        return event

    def _mass(self, rng: Generator, size: int) -> tuple[Array, Array]:
        if self.higgs:
            return np.full(size, HIGGS_MASS, np.float32), np.ones(size, np.float32)
        edges = 0.5 + np.arctan(2 * (np.array([98.0, 106.0, 170.0]) - Z_MASS) / Z_WIDTH) / np.pi
        rates = (1, 3, 10, 2) if self.enriched else (1, 1, 1, 1)
        quantile, weight = oversampled_uniform(rng, size, list(edges), rates)
        offset = np.tan(np.pi * (quantile - 0.5)).astype(np.float32)
        mass = np.clip(Z_MASS + Z_WIDTH / 2 * offset, 1, 1e4)
        # Acceptance takes away from the Breit-Wigner below the peak, parton densities far above.
        survival = np.minimum(mass / Z_MASS, 1) ** 3 / (1 + (mass / _CONTINUUM_END) ** 4)
        return mass, weight * survival

    def _decay(self, rng: Generator, event: Columns) -> tuple[Array, Columns]:
        """Return the rows with an accepted decay, and their measured lepton and tau."""
        pending = {name: event[name] for name in ("boson", "mass", "centre", "tau_response")}
        size = len(event["mass"])
        pending["row"] = np.arange(size)
        pending["lep_response"] = detector.lepton_response(rng, size)
        # No tau is harder than this, so smaller visible fractions need not be tried.
        pt = np.abs(event["boson"])
        reach = (pt + np.hypot(pt, event["mass"])) / 2
        pending["lep_least"] = np.minimum(detector.LEPTON_PT / reach / pending["lep_response"], 1)
        pending["had_least"] = np.minimum(detector.TAU_PT / reach / event["tau_response"], 1)

        found = []
        for _ in range(_ATTEMPTS):
            spread = 0.85 if self.quark_pt else 1.45 if self.higgs else 1.9
            rapidity = pending["centre"] + spread * normal(rng, len(pending["row"]))
            boson = decays.four_vector(pending["boson"], rapidity, pending["mass"])
            lep, had = decays.decay(rng, boson, pending["mass"])
            lep *= decays.leptonic_fraction(rng, pending["lep_least"]) * pending["lep_response"]
            share = decays.hadronic_fraction(rng, pending["had_least"], _TAU_HARDNESS)
            had *= share * pending["tau_response"]
            seen, visible = detector.accept(lep, had)
            found.append(take(visible | {"row": pending["row"]}, np.flatnonzero(seen)))
            pending = take(pending, np.flatnonzero(~seen))
        visible = concatenate(found)
        return visible.pop("row"), visible
