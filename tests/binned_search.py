"""Searches in a few bins, whose likelihood is plain Poisson, and the same ones in pyhf."""

import numpy as np

import zgollum


def model(signal, background, *, size=None, simulated=None, bounds=(0, 50)):
    """Return a model with these yields by bin, from so many simulated events a bin, or exactly.

    `size` is that of a lognormal nuisance on the background.
    """
    bins = np.arange(len(signal))
    processes = {
        name: {
            "files": {"x": np.repeat(bins + 0.5, count), "w": np.repeat(yields, count) / count},
            "weight": "w",
            "simulation_uncertainty": simulated is not None,
        }
        for name, yields, count in zip(
            ("sig", "bkg"), (signal, background), simulated or (10, 10), strict=True
        )
    }
    parameters = {"mu": {"kind": "poi", "processes": ["sig"], "bounds": list(bounds)}}
    if size:
        parameters["norm"] = {"kind": "lognormal", "size": size, "processes": ["bkg"]}
    region = {"kind": "binned", "observable": "x", "bins": list(range(len(bins) + 1))}
    analysis = {"features": ["x"], "processes": processes, "parameters": parameters}
    return zgollum.train({**analysis, "regions": {"search": region}}, progress=False)


def loss(of, counts):
    return of.loss({"x": np.arange(len(counts)) + 0.5, "n": np.array(counts, float)}, "n")


def in_pyhf(signal, background, counts, *, size=None, errors=None):
    """Return pyhf's data and model; `errors` are those of the background's simulation."""
    import pyhf

    modifiers = []
    if size:
        factors = {"hi": 1 + size, "lo": 1 / (1 + size)}
        modifiers.append({"name": "norm", "type": "normsys", "data": factors})
    if errors:
        modifiers.append({"name": "finite", "type": "shapesys", "data": errors})
    poi = {"name": "mu", "type": "normfactor", "data": None}
    samples = [
        {"name": "sig", "data": signal, "modifiers": [poi]},
        {"name": "bkg", "data": background, "modifiers": modifiers},
    ]
    pdf = pyhf.Model({"channels": [{"name": "search", "samples": samples}]}, poi_name="mu")
    return [*counts, *pdf.config.auxdata], pdf
