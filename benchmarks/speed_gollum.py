"""GOLLUM's side of speed.py, which runs this in GOLLUM's interpreter, from its checkout."""

import os
import sys
import time

import numpy as np
from speed_timing import SCAN, peak_megabytes, read_events, serve, timed


def gollum(job):
    os.environ["TF_USE_LEGACY_KERAS"] = "1"
    sys.path[:0] = [os.path.abspath(name) for name in (".", "Workflow", "ML")]
    from common.likelihoodFit import likelihoodFit
    from model import Model

    events, model = read_events(job["folder"]), Model()
    data = {"data": events, "weights": np.ones(len(events))}
    model.predict(data)
    first, peak = time.time(), peak_megabytes()
    whole, result = timed(lambda: model.predict(data), job["repeats"])
    # The networks' outputs for these events stay loaded.
    fitter = likelihoodFit(
        lambda mu, nu_bkg, nu_tt, nu_diboson, nu_tes, nu_jes, nu_met: model.infer.predict(
            mu, nu_bkg, nu_tt, nu_diboson, nu_tes, nu_jes, nu_met
        )
    )
    fit, (u_min, *_) = timed(fitter.fit, job["repeats"])
    figures = {"whole": whole, "fit": fit, "first": first, "peak": peak}
    figures |= {"mu": result["mu_hat"], "u_min": u_min}
    if job["slow_repeats"]:
        figures["scan"], (figures["q"], _) = timed(lambda: fitter.scan(*SCAN), job["slow_repeats"])
    return figures


if __name__ == "__main__":
    serve({"gollum": gollum})
