"""The training time that a set of 100 weights adds, beside that of ten up and down nuisances.

    python benchmarks/pdf_set.py [--events 100000]

The members change two Gaussian processes in 100 different ways, so the set needs ten directions.
"""

import argparse
import time
import warnings

import awkward as ak
import numpy as np
from measure import record

import zgollum

FEATURES = list("abcd")


def sample(events, mean, rng):
    x = rng.normal(mean, 1, (events, len(FEATURES)))
    waves = np.random.default_rng(0).normal(0, 0.7, (len(FEATURES) + 1, 100))
    ratios = np.float32(1 + 0.005 * np.sin(x @ waves[1:] + 3 * waves[0]))
    columns = dict(zip(FEATURES, x.T, strict=True)) | {"ratios": ak.from_regular(ratios)}
    return ak.Array(columns | {f"r{k}": ratios[:, k] for k in range(10)})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100_000, help="for each process")
    events, rng = parser.parse_args().events, np.random.default_rng(1)
    processes = {
        name: {"files": sample(events, mean, rng), "weight": expected / events}
        for name, mean, expected in (("sig", 0.7, 500), ("bkg", 0, 10_000))
    }
    sides = [{v: f"nominal_weight * r{k} ** {v}" for v in (-1, 1)} for k in range(10)]
    forms = {
        "none, to warm up": {},
        "none": {},
        "ten nuisances": {f"n{k}": {"kind": "shape", "weights": w} for k, w in enumerate(sides)},
        "a set of 100": {"pdf": {"kind": "shape", "eigenvectors": "nominal_weight * ratios"}},
    }
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    for name, parameters in forms.items():
        analysis = {
            "features": FEATURES,
            "processes": processes,
            "regions": {"all": {"kind": "unbinned"}},
            "parameters": {"mu": {"kind": "poi", "processes": ["sig"]}, **parameters},
        }
        start = time.perf_counter()
        notes = zgollum.train(analysis, progress=False).provenance["notes"]
        record(name, seconds := time.perf_counter() - start)
        print(f"{name}: {seconds:.1f} s", *notes[:1], flush=True)


if __name__ == "__main__":
    main()
