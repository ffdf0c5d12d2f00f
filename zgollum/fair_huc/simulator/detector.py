"""Resolution, acceptance, and the columns that are stored."""

import numpy as np
from numpy.random import Generator

from zgollum.fair_huc.simulator.decays import pt_eta, transverse
from zgollum.fair_huc.simulator.sampling import Array, Columns, normal, normal_vector, uniform

LEPTON_PT, LEPTON_ETA = 20.0, 2.5
TAU_PT, TAU_ETA = 23.0, 2.69
JET_PT, JET_ETA = 22.5, 4.7
ISOLATION = 0.4
ABSENT = -25.0


def lepton_response(rng: Generator, size: int) -> Array:
    """Draw the ratio of measured to true pT for electrons and muons."""
    return np.exp(0.025 * normal(rng, size))


def tau_response(rng: Generator, size: int) -> Array:
    """Draw the same ratio for hadronic taus, with a tail from nearby particles."""
    overlap = np.maximum(-np.log(uniform(rng, size)) - 2, 0)
    return np.exp(0.075 * normal(rng, size)) * (1 + 0.1 * overlap)


def jet_response(rng: Generator, size: int) -> Array:
    """Draw the same ratio for a quark's jet; one in three loses a part to neutrinos."""
    kept = np.minimum(0.3 + 2.1 * uniform(rng, size), 1)
    return np.exp(0.12 * normal(rng, size)) * kept


def recoil_error(rng: Generator, activity: Array, floor: float, tail: float) -> Array:
    """Draw the error on the hadronic recoil, which grows with its scalar sum `activity`.

    The width varies from event to event by the relative amount `tail`.
    """
    size = len(activity)
    width = np.sqrt(floor**2 + 0.4 * activity + (0.02 * activity) ** 2)
    return width * np.exp(tail * normal(rng, size)) * normal_vector(rng, size)


def apart(eta1: Array, phi1: Array, eta2: Array, phi2: Array) -> Array:
    """Tell whether two objects are far enough from each other to be seen as two."""
    turn = np.abs(phi1 - phi2)
    return (eta1 - eta2) ** 2 + np.minimum(turn, 2 * np.pi - turn) ** 2 > ISOLATION**2


def angle(vector: Array) -> Array:
    """Return the azimuth of transverse vectors."""
    return np.arctan2(vector.imag.copy(), vector.real.copy())


def record(event: Columns) -> Columns:
    """Return the stored columns of the events whose objects are isolated and inside the detector.

    `event` has the measured vectors `lep`, `had` and `met`, the two leading jets (`pt1`, `eta1`,
    `phi1`, `pt2`, ...), `lep_eta`, `had_eta`, `n_jets`, `all_pt` and `weight`.
    """
    columns: Columns = {}
    directions = []
    for name in ("lep", "had"):
        direction = event[f"{name}_eta"], angle(event[name])
        columns[f"PRI_{name}_pt"] = np.abs(event[name])
        columns[f"PRI_{name}_eta"], columns[f"PRI_{name}_phi"] = direction
        directions.append(direction)
    isolated = apart(*directions[0], *directions[1])
    for rank, name in ((1, "leading"), (2, "subleading")):
        absent = event["n_jets"] < rank
        direction = event[f"eta{rank}"], event[f"phi{rank}"]
        isolated &= absent | (np.abs(direction[0]) < JET_ETA)
        for other in directions:
            isolated &= absent | apart(*direction, *other)
        directions.append(direction)
        for part in ("pt", "eta", "phi"):
            columns[f"PRI_jet_{name}_{part}"] = np.where(absent, ABSENT, event[f"{part}{rank}"])
    columns["PRI_n_jets"] = event["n_jets"]
    columns["PRI_jet_all_pt"] = event["all_pt"]
    columns["PRI_met"], columns["PRI_met_phi"] = np.abs(event["met"]), angle(event["met"])
    columns["weights"] = event["weight"]
    return {name: values[isolated] for name, values in columns.items()}


def accept(lep: Array, had: Array) -> tuple[Array, Columns]:
    """Tell which measured four-vectors pass the cuts; also return them as `record` needs them."""
    (lep_pt, lep_eta), (had_pt, had_eta) = pt_eta(lep), pt_eta(had)
    # The margin keeps rounding from storing a value just under its cut.
    seen = (lep_pt > LEPTON_PT + 1e-4) & (np.abs(lep_eta) < LEPTON_ETA)
    seen &= (had_pt > TAU_PT + 1e-4) & (np.abs(had_eta) < TAU_ETA)
    vectors = {"lep": transverse(lep), "had": transverse(had)}
    return seen, vectors | {"lep_eta": lep_eta, "had_eta": had_eta}
