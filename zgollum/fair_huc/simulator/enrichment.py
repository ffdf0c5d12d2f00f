"""Where the simulation spends its rows.

The error that a finite sample puts on the signal strength goes with the square root of the
weight of signal-like background events. Each function here says how many times as densely as
the bulk an event should be sampled. They are smooth, and reach their plateau before the regions'
cuts, so that a shifted event does not bring a heavy weight into a signal region.
"""

import numpy as np

from zgollum.fair_huc.simulator.sampling import Array, Columns, ramp

Z_PLATEAU = 18.0  # in both signal regions
Z_OVERSAMPLING = 75.0  # of hard recoils, before they are thinned to the enrichment
TOP_ENRICHMENT = 5.0


def z_enrichment(event: Columns) -> Array:
    """Return the sampling density of Z events, from their jets and their apparent mass."""
    pt = np.abs(event["recoil"])
    two_jets = ramp(event["pt1"], 41, 49) * ramp(event["pt2"], 25, 29.5)
    selected = np.maximum(two_jets, ramp(pt, 80, 98))

    # An overestimated tau or recoil makes the boson look heavier.
    recoil_ratio = (pt + 60) / (np.abs(event["boson"]) + 60)
    mass = event["mass"] * recoil_ratio * event["tau_response"] ** 0.4
    heavy = ramp(mass, 95, 112) * (1 - 0.8 * ramp(mass, 145, 190))
    gap = np.abs(event["eta1"] - event["eta2"])
    dijet_mass = np.sqrt(2 * event["pt1"] * event["pt2"] * np.cosh(gap))
    fusion = two_jets * ramp(gap, 2, 4.5) * ramp(dijet_mass, 250, 800)
    extra = (1 + 7 * heavy) * (1 + 5 * fusion) * (1 + 1.5 * ramp(pt, 120, 300))
    return (Z_PLATEAU * extra) ** selected


def top_enrichment(event: Columns) -> Array:
    """Return the sampling density of top pairs: highest where they look like two taus."""
    lep, had, met = event["lep"], event["had"], event["met"]
    lep_pt, had_pt = np.abs(lep), np.abs(had)
    transverse = 2 * (lep_pt * np.abs(met) - (lep * met.conj()).real)
    opening = np.cosh(event["lep_eta"] - event["had_eta"])
    visible = 2 * (lep_pt * had_pt * opening - (lep * had.conj()).real)
    alike = (1 - ramp(transverse, 45**2, 85**2)) * (1 - ramp(visible, 105**2, 140**2))
    return TOP_ENRICHMENT**alike
