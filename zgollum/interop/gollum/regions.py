"""What GOLLUM learned for one region, as the parts of a surrogate."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from zgollum._util.stored import require
from zgollum.effects.terms import Slot, Variable
from zgollum.fair_huc.simulator import PROCESSES
from zgollum.interop.gollum.declaration import NUISANCES
from zgollum.interop.gollum.folder import Folder
from zgollum.interop.gollum.networks import read_classifier, read_parametric
from zgollum.interop.gollum.pickles import array
from zgollum.simulation.yields import BinnedYields
from zgollum.surrogate.calibration import Isotonic
from zgollum.surrogate.content import UnbinnedRegion
from zgollum.surrogate.ratio import Ratio, Shapes, Stage
from zgollum.surrogate.spline import Spline

_QUADRATIC = [term for n in (1, 2) for term in combinations_with_replacement(NUISANCES, n)]


def unbinned_region(folder: Folder, config: Mapping[str, Any], name: str) -> UnbinnedRegion:
    entry = config["MultiClassifier"][name]
    require_module(entry, "module", "TFMC")
    classifier, yields = read_classifier(folder, entry["model_path"])
    offsets: dict[Slot, float] = {}
    shapes = []
    for process in PROCESSES:
        own = config[process][name]
        require_module(own, "module", "PNN")
        network, terms = read_parametric(folder, own["model_path"])
        with folder.blaming(f"{own['model_path']}/config.pkl"):
            slots = _slots(process, terms)
        # The network and the yield need not have the same terms.
        offsets |= dict.fromkeys(_slots(process, _QUADRATIC) + slots, 0.0)
        offsets |= _yield_coefficients(folder, own["icp_file"], process)
        shapes.append(Shapes(process=process, slots=slots, networks=[[network]]))
    ratio = Ratio(
        processes=list(PROCESSES),
        slots=list(offsets),
        folds=1,
        stages=[Stage(processes=list(PROCESSES), yields=yields, networks=[[classifier]])],
        shapes=shapes,
        offsets=np.array(list(offsets.values())),
        calibrations=[[_calibration(folder, entry)]] if "calibration" in entry else [],
    )
    splines, nominal = zip(*(_csi(folder, name, process) for process in PROCESSES), strict=True)
    return UnbinnedRegion(
        ratio=ratio, nominal=np.array(nominal), splines=dict(zip(PROCESSES, splines, strict=True))
    )


def counting_region(folder: Folder, entry: Mapping[str, Any]) -> BinnedYields:
    with folder.pickled(entry["IC"]) as stored:
        nominal = np.array([[stored["weight_sums"][k]] for k in range(len(PROCESSES))], float)
        require(np.all(nominal >= 0), "a yield is negative")
    coefficients: dict[Slot, float] = {}
    for process in PROCESSES:
        coefficients |= _yield_coefficients(folder, entry["ICP"][process], process)
    return BinnedYields(
        nominal=nominal,
        slots=list(coefficients),
        coefficients=np.reshape(list(coefficients.values()), (-1, 1)),
    )


def base_points(folder: Folder, icp_file: str) -> np.ndarray:
    """Return the points at which the simulation was varied: (points, nuisances)."""
    with folder.pickled(icp_file) as stored:
        return array(stored["base_points"]).reshape(-1, len(NUISANCES))


def require_module(entry: Mapping[str, Any], key: str, known: str) -> None:
    require(entry[key] == known, f"the {key} {entry[key]!r} is not known, only {known!r}")


def _slots(process: str, terms: Sequence[tuple[str, ...]]) -> list[Slot]:
    for term in terms:
        require(term and set(term) <= set(NUISANCES), f"the term {term!r} is not known")
    slots = [(process, tuple(map(Variable, sorted(term, key=NUISANCES.index)))) for term in terms]
    require(len(set(slots)) == len(slots), "a term is listed twice")
    return slots


def _yield_coefficients(folder: Folder, file: str, process: str) -> dict[Slot, float]:
    with folder.pickled(file) as stored:
        # GOLLUM passes the nuisances by position.
        listed = tuple(stored["parameters"])
        require(listed == NUISANCES, f"its parameters are {listed}, not {NUISANCES}")
        slots, values = _slots(process, stored["combinations"]), array(stored["DeltaA"])
        require(values.shape == (len(slots),), "DeltaA does not match the combinations")
        return dict(zip(slots, values.tolist(), strict=True))


def _calibration(folder: Folder, entry: Mapping[str, Any]) -> Isotonic:
    require_module(entry, "calibration_module", "MultiClassCalibration")
    with folder.pickled(entry["calibration"]) as tables:
        require(len(tables) == len(PROCESSES), "it needs one table for each class")
        raw, calibrated = ([array(t[f"{axis}_thresholds_"]) for t in tables] for axis in "Xy")
        for x, y in zip(raw, calibrated, strict=True):
            require(x.shape == y.shape == (x.size,) and np.all(np.diff(x) >= 0), "a bad table")
        return Isotonic(raw=raw, calibrated=calibrated, signals=[0])


def _csi(folder: Folder, region: str, process: str) -> tuple[Spline, float]:
    with folder.pickled(f"data/tmp_data/CSI_{region}_{process}_TrainingData.pkl") as stored:
        interpolator, nominal = stored
        # SciPy solved for this spline only roughly, and GOLLUM evaluates it, not the grid.
        spline = interpolator["_spline"]
        return Spline(
            variables=list(map(Variable, NUISANCES)),
            degrees=list(spline["k"]),
            knots=[array(knots) for knots in spline["t"]],
            coefficients=array(spline["c"]),
        ), float(nominal)
