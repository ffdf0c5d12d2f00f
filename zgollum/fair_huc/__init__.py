"""The H -> tau tau case study of the FAIR Universe HiggsML Uncertainty Challenge."""

from zgollum.fair_huc.declaration import FEATURES, analysis, features, write_analysis
from zgollum.fair_huc.scoring import draw_truth, score
from zgollum.fair_huc.simulator import simulate, write_simulation
from zgollum.fair_huc.submission import Model

__all__ = [
    "FEATURES",
    "Model",
    "analysis",
    "draw_truth",
    "features",
    "score",
    "simulate",
    "write_analysis",
    "write_simulation",
]
