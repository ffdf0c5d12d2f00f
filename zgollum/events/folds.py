"""Which networks may learn from an event. Its id decides, so its shifted copies agree."""

import numpy as np

from zgollum._util.hashing import uniform
from zgollum.analysis.settings import Training

# The share of simulation that trains the classifiers which regions cut on. Those regions
# take their yields from the rest, since a network flatters the events that it has seen.
SELECTION_SHARE = 0.3


def fold_of(ids: np.ndarray, training: Training) -> np.ndarray:
    return (uniform(ids, "fold", training.seed) * training.folds).astype(np.intp)


def trains_selection(ids: np.ndarray, training: Training) -> np.ndarray:
    return uniform(ids, "selection", training.seed) < SELECTION_SHARE
