"""Fit a model in plain zfit, alone and with a mass peak that measures the same signal strength.

Usage: python zfit_fit.py MODEL DATA. The model needs a parameter `mu`.
"""

import sys

import numpy as np
import zfit

import zgollum


def fit(title, loss):
    result = zfit.minimize.Minuit(tol=1e-5).minimize(loss)
    if not result.converged:
        sys.exit(f"{title}: the fit failed")
    error, minos = result.hesse([mu])[mu]["error"], result.errors([mu])[0][mu]
    print(
        f"{title}: mu = {result.params[mu]['value']:.4f} +- {error:.4f}, "
        f"Minos {minos['lower']:+.4f} {minos['upper']:+.4f}"
    )


if len(sys.argv) != 3:
    sys.exit(__doc__)
model = zgollum.load(sys.argv[1])
mu = model.parameters["mu"]

# Each region's PDF and data go into a stock loss, and the constraints into the first of them.
pdfs, data = model.pdfs, model.data(sys.argv[2])
parts = []
for region, pdf in pdfs.items():
    binned = isinstance(data[region], zfit.data.BinnedData)
    kind = zfit.loss.ExtendedBinnedNLL if binned else zfit.loss.ExtendedUnbinnedNLL
    parts.append(kind(pdf, data[region], constraints=None if parts else model.constraints))

# zfit's `+` refuses to join binned and unbinned losses, so a SimpleLoss adds them.
total = zfit.loss.SimpleLoss(
    lambda _: sum(part.value(full=True) for part in parts),
    list(model.parameters.values()),
    errordef=0.5,
)
fit("alone", total)

# An ordinary zfit model, in which 40 mu events are expected.
mass = zfit.Space("mass", 100, 150)
count = zfit.ComposedParameter("count", lambda mu: 40 * mu, params=mu)
peak = zfit.pdf.Gauss(zfit.Parameter("mean", 125, 120, 130), 2, obs=mass, extended=count)
masses = zfit.Data(np.random.default_rng(1).normal(125, 2, 50), obs=mass)

# model.loss is the same likelihood as `total`, but faster, and it takes any stock loss.
fit("combined", model.loss(sys.argv[2]) + zfit.loss.ExtendedUnbinnedNLL(peak, masses))
