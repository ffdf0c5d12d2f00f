"""The challenge's thresholds, derived features and regions in plain NumPy.

Independent of the package's expressions, so that each can check the other.
"""

import numpy as np
import pandas as pd

PROCESSES = ["htautau", "ztautau", "ttbar", "diboson"]

# Table II of the paper: expected events after thresholds.
PAPER_YIELDS = pd.DataFrame.from_dict(
    {
        "lowMT_VBFJet": [225.8, 41280.4, 15425.9, 313.4],
        "highMT_VBFJet": [14.7, 721.7, 16768.6, 193.2],
        "lowMT_noVBFJet_ptH100": [57.0, 17379.8, 674.6, 79.0],
        "lowMT_noVBFJet_ptH0to100": [642.5, 837928.7, 3360.1, 1438.5],
        "highMT_noVBFJet": [26.0, 3826.9, 5054.3, 1409.4],
    },
    orient="index",
    columns=PROCESSES,
)


def apply_thresholds(events):
    """Drop events with a soft tau, and remove soft jets from the others."""
    events = events[events["PRI_had_pt"] >= 26].copy()
    for jet in ("PRI_jet_leading", "PRI_jet_subleading"):
        pt = events[f"{jet}_pt"]
        soft = (pt > 0) & (pt <= 26)
        events["PRI_n_jets"] -= soft.astype(events["PRI_n_jets"].dtype)
        events["PRI_jet_all_pt"] -= pt.where(soft, 0)
        events.loc[soft, [f"{jet}_pt", f"{jet}_eta", f"{jet}_phi"]] = -25
    return events


def _pair_mass(a, b):
    squared = 2 * a[0] * b[0] * (np.cosh(a[1] - b[1]) - np.cos(a[2] - b[2]))
    return np.sqrt(np.maximum(squared, 0))


def add_derived(events):
    """Add the 12 DER_ columns."""

    def column(name):
        return events[f"PRI_{name}"].to_numpy(float)

    lep, had, j1, j2 = (
        [column(f"{name}_{part}") for part in ("pt", "eta", "phi")]
        for name in ("lep", "had", "jet_leading", "jet_subleading")
    )
    met, met_phi, jets = column("met"), column("met_phi"), column("n_jets")
    v_lep, v_had, v_j1, v_j2 = (p[0] * np.exp(1j * p[2]) for p in (lep, had, j1, j2))
    higgs = v_lep + v_had + met * np.exp(1j * met_phi)
    side = np.sign(np.sin(had[2] - lep[2]))
    a, b = side * np.sin(met_phi - lep[2]), side * np.sin(had[2] - met_phi)
    norm, gap = np.hypot(a, b), (j1[1] - j2[1]) ** 2
    centrality = np.exp(-4 * (lep[1] - (j1[1] + j2[1]) / 2) ** 2 / np.where(gap > 0, gap, 1e-4))
    turn = np.angle(np.exp(1j * (had[2] - lep[2])))
    return events.assign(
        DER_mass_transverse_met_lep=_pair_mass((lep[0], 0, lep[2]), (met, 0, met_phi)),
        DER_mass_vis=_pair_mass(lep, had),
        DER_pt_h=np.abs(higgs),
        DER_deltaeta_jet_jet=np.where(jets > 1, np.abs(j1[1] - j2[1]), -25),
        DER_mass_jet_jet=np.where(jets > 1, _pair_mass(j1, j2), -25),
        DER_prodeta_jet_jet=np.where(jets > 1, j1[1] * j2[1], -25),
        DER_deltar_had_lep=np.hypot(had[1] - lep[1], turn),
        DER_pt_tot=np.abs(higgs + (jets > 0) * v_j1 + (jets > 1) * v_j2),
        DER_sum_pt=lep[0] + had[0] + column("jet_all_pt"),
        DER_pt_ratio_lep_had=lep[0] / had[0],
        DER_met_phi_centrality=(a + b) / np.where(norm > 0, norm, 1e-4),
        DER_lep_eta_centrality=np.where(jets > 1, centrality, -25),
    )


def region_masks(events):
    """The five disjoint regions, for events that have their derived features."""
    low = events["DER_mass_transverse_met_lep"] < 70
    vbf = (events["PRI_jet_leading_pt"] > 50) & (events["PRI_jet_subleading_pt"] > 30)
    boosted = events["DER_pt_h"] >= 100
    return {
        "lowMT_VBFJet": low & vbf,
        "highMT_VBFJet": ~low & vbf,
        "lowMT_noVBFJet_ptH100": low & ~vbf & boosted,
        "lowMT_noVBFJet_ptH0to100": low & ~vbf & ~boosted,
        "highMT_noVBFJet": ~low & ~vbf,
    }


def prepare(events):
    """Thresholds, then derived features."""
    return add_derived(apply_thresholds(events))


def region_yields(events):
    """Expected events in each region, for events before thresholds."""
    events = prepare(events)
    weights = events["weights"].astype(float)
    return pd.Series({name: weights[mask].sum() for name, mask in region_masks(events).items()})


def shape_distance(first, second, feature):
    """The Kolmogorov distance of two weighted samples, where the feature is defined."""
    values, steps = [], []
    for sign, events in ((1, first), (-1, second)):
        defined = events[feature] > -25
        weights = events["weights"][defined].to_numpy(float)
        values.append(events[feature][defined].to_numpy(float))
        steps.append(sign * weights / weights.sum())
    _, position = np.unique(np.concatenate(values), return_inverse=True)
    return np.abs(np.cumsum(np.bincount(position, np.concatenate(steps)))).max()
