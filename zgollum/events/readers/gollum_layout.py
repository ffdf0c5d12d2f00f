"""The unnamed 30-column array in which GOLLUM keeps the FAIR Universe challenge's events."""

import numpy as np

DATASET = "data"
WIDTH = 30
PROCESSES = ("htautau", "ztautau", "ttbar", "diboson")

FEATURES = (
    *(
        f"PRI_{particle}_{variable}"
        for particle in ("lep", "had", "jet_leading", "jet_subleading")
        for variable in ("pt", "eta", "phi")
    ),
    "PRI_n_jets",
    "PRI_jet_all_pt",
    "PRI_met",
    "PRI_met_phi",
    "DER_mass_transverse_met_lep",
    "DER_mass_vis",
    "DER_pt_h",
    "DER_deltaeta_jet_jet",
    "DER_mass_jet_jet",
    "DER_prodeta_jet_jet",
    "DER_deltar_had_lep",
    "DER_pt_tot",
    "DER_sum_pt",
    "DER_pt_ratio_lep_had",
    "DER_met_phi_centrality",
    "DER_lep_eta_centrality",
)
#: The challenge's column names, so that one analysis file reads both kinds of file.
POSITIONS = {name: position for position, name in enumerate(FEATURES)} | {
    "DER_pt_ratio_lep_tau": FEATURES.index("DER_pt_ratio_lep_had"),  # GOLLUM's name for it
    "weights": 28,
    "labels": 29,
    "detailed_labels": 29,
}


def matches(rows: np.ndarray) -> bool:
    """Tell these events from another array that happens to have 30 columns."""
    jets, process = rows[:, POSITIONS["PRI_n_jets"]], rows[:, POSITIONS["labels"]]
    # -1 marks an event of unknown process.
    known = np.isin(process, range(-1, len(PROCESSES)))
    return bool(known.all() and np.all(jets == np.abs(np.round(jets))))


def column(rows: np.ndarray, name: str) -> np.ndarray:
    """Return one column of some rows."""
    values = rows[:, POSITIONS[name]]
    if name == "detailed_labels":
        return np.array([*PROCESSES, ""]).take(values.astype(np.intp))
    if name == "labels":
        return np.where(values < 0, np.nan, values == 0).astype(values.dtype)
    return values
