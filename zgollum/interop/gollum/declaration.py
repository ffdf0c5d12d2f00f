"""GOLLUM's regions and parameters as an analysis, on the 28 columns as they are stored."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from zgollum._util.stored import require
from zgollum.fair_huc import declaration as case_study
from zgollum.fair_huc.simulator import PROCESSES
from zgollum.language.fields import IN_MEMORY

NUISANCES = ("nu_tes", "nu_jes", "nu_met")
_VBF = "(PRI_jet_leading_pt > 50) & (PRI_jet_subleading_pt > 30)"
_CUTS = {
    "lowMT": "DER_mass_transverse_met_lep < 70",
    "highMT": "DER_mass_transverse_met_lep >= 70",
    "VBFJet": _VBF,
    "noVBFJet": f"~({_VBF})",
    "ptH0to100": "DER_pt_h < 100",
    "ptH100": "DER_pt_h >= 100",
}


def selection(name: str) -> str:
    """Return the cuts that a name such as lowMT_VBFJet lists."""
    cuts = name.split("_")
    for cut in cuts:
        require(cut in _CUTS, f"the cut {cut!r} of {name!r} is not one of {', '.join(_CUTS)}")
    return " & ".join(f"({_CUTS[cut]})" for cut in cuts)


def output_selection(classifier: str, cuts: Sequence[Sequence[Any]]) -> str:
    """Return the cuts [low, high) on a classifier's outputs."""
    for process, _, _ in cuts:
        require(process in PROCESSES, f"mva_selection cuts on the unknown class {process!r}")
    return " & ".join(
        f"({classifier}.{process} >= {float(low)}) & ({classifier}.{process} < {float(high)})"
        for process, low, high in cuts
    )


def declare(
    regions: Mapping[str, Any],
    classifiers: Mapping[str, Any],
    sizes: Mapping[str, float],
    base_points: np.ndarray,
) -> dict[str, Any]:
    """Return the analysis. It has no thresholds and recomputes no column, as GOLLUM's fit."""
    paper = case_study.analysis([])
    parameters = paper["parameters"]
    for name, limit in (("bkg", 10), ("tt", 10), ("diboson", 4)):
        parameters[f"nu_{name}"].update(size=sizes[f"alpha_{name}"], bounds=[-limit, limit])
    # GOLLUM has odd terms in nu_met too. No shift could reach the stored DER_
    # columns, so none is declared, and whatever would vary events is refused.
    for name, bounds in zip(NUISANCES, ([-10, 10], [-10, 10], [0, 5]), strict=True):
        parameters[name] = {"kind": "shape", "bounds": bounds, "shift": IN_MEMORY}
    points = [dict(zip(NUISANCES, point, strict=True)) for point in base_points.tolist()]
    return {
        "features": list(case_study.FEATURES),
        "processes": paper["processes"],
        "classifiers": dict(classifiers),
        "regions": dict(regions),
        "parameters": parameters,
        "groups": {"calibration": {"parameters": list(NUISANCES), "base_points": points}},
    }
