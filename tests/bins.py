"""Small binned analyses whose yields are given bin by bin."""

import inside
import numpy as np

import zgollum

MU = {"mu": {"kind": "poi", "processes": ["s"]}}


def table(yields, copies=2000, **more):
    """Return events at x = 0.5, 1.5 and so on; `more` are further yields, as other columns."""
    columns = {n: np.repeat(y, copies) / copies for n, y in {"w": yields, **more}.items()}
    return {"x": np.repeat(np.arange(len(yields)) + 0.5, copies), **columns}


def analysis(background, parameters, signal=(1, 20), **keys):
    region = {"kind": "binned", "observable": "x", "bins": list(range(len(signal) + 1))}
    return {
        "processes": {
            "s": {"files": table(signal), "weight": "w"},
            "b": {"files": background, "weight": "w"},
        },
        "regions": {"r": region},
        "parameters": MU | parameters,
        **keys,
    }


def train(*arguments, **keys):
    return zgollum.train(analysis(*arguments, **keys), progress=False)


def shape(**keys):
    return {"v": {"kind": "shape", "processes": ["b"], **keys}}


def yields(model, process="b", region="r", **values):
    prediction = inside.prediction(model)
    found = prediction.bin_yields(prediction.bins()[region], prediction.parameters.point(values))
    return found[prediction.analysis.processes.index(process)]


def observed(model, counts, **options):
    return model.loss(
        {"x": np.arange(len(counts)) + 0.5, "n": np.array(counts, float)}, "n", **options
    )
