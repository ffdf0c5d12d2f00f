"""What folds, ensembles and inputs cost and gain: the classifier of the paper's main region.

    python benchmarks/folds.py FOLDER

Without shape nuisances, the error on mu measures how well the classifier separates.
"""

import argparse
import time
import warnings

import zgollum
from zgollum import fair_huc

VARIANTS = {
    "default": {},
    "3 folds": {"folds": 3},
    "ensemble of 2": {"ensemble": 2},
    "3 x 128 units": {"classifier": {"layers": [128, 128, 128]}},
    "the 28 features": {},
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", help="simulation in the challenge's layout")
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    for label, training in VARIANTS.items():
        analysis = {**fair_huc.analysis(folder), "groups": {}, "training": training}
        analysis["regions"] = {"lowMT_VBFJet": analysis["regions"]["lowMT_VBFJet"]}
        analysis["parameters"] = {"mu": analysis["parameters"]["mu"]}
        if "features" in label:
            analysis["features"] = list(fair_huc.FEATURES)
        start = time.process_time()
        model = zgollum.train(analysis, progress=False)
        seconds = time.process_time() - start
        mu = zgollum.fit(model.asimov()).parameters["mu"]
        print(
            f"{label}: {seconds:.0f} CPU s, error {mu.error:.4f}, "
            f"simulation {mu.simulation_error:.4f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
