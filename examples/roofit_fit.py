"""Fit a model in RooFit, alone and with a mass peak that measures the same signal strength.

Usage: python roofit_fit.py MODEL DATA. The model needs a parameter `mu`.
"""

import sys

import numpy as np
import ROOT

import zgollum


def fit(title, nll):
    mu = nll.getVariables()["mu"]
    minimizer = ROOT.RooMinimizer(nll)
    minimizer.setPrintLevel(-1)
    minimizer.setEps(0.01)
    if minimizer.migrad() or minimizer.hesse() or minimizer.minos([mu]):
        sys.exit(f"{title}: the fit failed")
    print(
        f"{title}: mu = {mu.getVal():.4f} +- {mu.getError():.4f}, "
        f"Minos {mu.getAsymErrorLo():+.4f} {mu.getAsymErrorHi():+.4f}"
    )


if len(sys.argv) != 3:
    sys.exit(__doc__)
ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.WARNING)
loss = zgollum.load(sys.argv[1]).loss(sys.argv[2])
fit("alone", zgollum.interop.to_roofit(loss))

# An ordinary RooFit model, in which 40 mu events are expected.
mass = ROOT.RooRealVar("mass", "mass", 100, 150)
mu = ROOT.RooRealVar("mu", "mu", 1, 0, 10)
mean = ROOT.RooRealVar("mean", "mean", 125, 120, 130)
shape = ROOT.RooGaussian("shape", "shape", mass, mean, ROOT.RooFit.RooConst(2))
count = ROOT.RooFormulaVar("count", "40 * mu", [mu])
peak = ROOT.RooExtendPdf("peak", "peak", shape, count)
masses = ROOT.RooDataSet.from_numpy({"mass": np.random.default_rng(1).normal(125, 2, 50)}, [mass])

# The two likelihoods share `mu` by its name.
fit("combined", zgollum.interop.to_roofit(loss, add=peak.createNLL(masses, Extended=True)))
