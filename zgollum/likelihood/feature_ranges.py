"""Noticing observed features that look nothing like the simulated ones."""

from collections.abc import Mapping

import numpy as np

from zgollum._util.warning import warn
from zgollum.errors import DataWarning
from zgollum.events.selection import Selected
from zgollum.likelihood.prediction import Prediction

# A feature looks wrong if this share of events lies this many ranges outside the simulated
# range, or if its mean magnitude differs by this factor.
_FAR_SHARE, _FAR_RANGES, _FAR_FACTOR = 0.01, 1.0, 20.0


def warn_of_unlike_features(prediction: Prediction, selected: Mapping[str, Selected]) -> None:
    """Warn of features on another scale than the simulation's, as with MeV for GeV."""
    unlike: dict[str, str] = {}
    for name, region in prediction.surrogate.unbinned.items():
        if name not in selected:
            continue
        features = selected[name].features
        if region.feature_ranges is None or not features.size:
            continue
        low, high, size = region.feature_ranges
        some = features[:, :: max(features.shape[1] // 2000, 1)]
        margin = _FAR_RANGES * (high - low)
        far = ((some < (low - margin)[:, None]) | (some > (high + margin)[:, None])).mean(axis=1)
        small = (np.abs(some).mean(axis=1) * _FAR_FACTOR < size) & (some.shape[1] >= 50)
        small &= some.any(axis=1) & (some != np.round(some)).any(axis=1)
        for i, feature in enumerate(prediction.analysis.regions[name].features):
            if far[i] > _FAR_SHARE or small[i]:
                unlike.setdefault(
                    feature,
                    f"{feature} spans {some[i].min():.4g} to {some[i].max():.4g} in region "
                    f"{name}, against {low[i]:.4g} to {high[i]:.4g} in training",
                )
    if unlike:
        message = "the data lie far outside the training range; check their units: "
        warn(message + "; ".join(unlike.values()), DataWarning)
