"""GOLLUM's dense networks, from TensorFlow checkpoints."""

import re
import tempfile
from pathlib import Path

import numpy as np

from zgollum._util.backends import quiet_import
from zgollum._util.stored import require
from zgollum.fair_huc.declaration import FEATURES
from zgollum.fair_huc.simulator import PROCESSES
from zgollum.interop.gollum.folder import Folder
from zgollum.interop.gollum.pickles import array
from zgollum.surrogate.network import Network

# Activations and preprocessing are in no file of the model, only in the Python module that it
# names. These modules have ReLU layers on the 28 standardised features, and nothing else.
_CLASSIFIERS = ("tfmc", "tfmc_2", "tfmc_2_reg")
_PARAMETRIC = ("pnn_lin_tes_jes_met", "pnn_quad_tes_jes_met")
_WEIGHTS = "model/layer_with_weights-{}/{}/.ATTRIBUTES/VARIABLE_VALUE"


def read_classifier(folder: Folder, path: str) -> tuple[Network, list[float]]:
    """Return a class-balanced classifier's logits, and the yield of each class."""
    with folder.pickled(f"{path}/config.pkl") as (layout, means, variances, sums):
        _require_known(layout, _CLASSIFIERS)
        yields = [float(sums[label]) for label in range(len(PROCESSES))]
        require(all(0 < value < np.inf for value in yields), "a class's yield is not positive")
        return _network(folder, path, array(means), array(variances), len(PROCESSES)), yields


def read_parametric(folder: Folder, path: str) -> tuple[Network, list[tuple[str, ...]]]:
    """Return a parametric network, and the term that each of its outputs multiplies."""
    with folder.pickled(f"{path}/config.pkl") as stored:
        _require_known(stored["config_name"], _PARAMETRIC)
        terms = [tuple(term) for term in stored["combinations"]]
        means, variances = array(stored["feature_means"]), array(stored["feature_variances"])
        return _network(folder, path, means, variances, len(terms)), terms


def _require_known(layout: str, known: tuple[str, ...]) -> None:
    require(
        layout.removeprefix("ML.").removeprefix("configs.") in known,
        f"the network layout {layout!r} is not one of those known ({', '.join(known)})",
    )


def _network(
    folder: Folder, path: str, means: np.ndarray, variances: np.ndarray, outputs: int
) -> Network:
    require(
        means.shape == variances.shape == (len(FEATURES),) and np.all(variances > 0),
        f"it needs a mean and a positive variance for each of {len(FEATURES)} features",
    )
    with folder.blaming(path):
        layers = _dense_layers(_checkpoint(folder, path), outputs)
        # Standardising is linear, so the first layer takes it over.
        first = layers[0]
        first[:, :-1] /= np.sqrt(variances)
        first[:, -1] -= first[:, :-1] @ means
        return Network(layers=layers, activation="relu")


def _dense_layers(weights: dict[str, np.ndarray], outputs: int) -> list[np.ndarray]:
    layers: list[np.ndarray] = []
    width = len(FEATURES)
    while weights:
        names = [_WEIGHTS.format(len(layers), part) for part in ("kernel", "bias")]
        require(
            weights.keys() >= set(names),
            f"the network layout is not known: {min(weights)!r} belongs to no dense layer",
        )
        kernel, bias = map(weights.pop, names)
        require(
            bias.ndim == 1 and kernel.shape == (width, bias.size),
            f"the network layout is not known: {names[0]!r} has the shape {kernel.shape}, "
            f"after a layer of width {width}",
        )
        layers.append(np.column_stack([kernel.T, bias]).astype(float))
        width = bias.size
    require(layers and width == outputs, f"the network has {width} outputs, not {outputs}")
    return layers


def _checkpoint(folder: Folder, path: str) -> dict[str, np.ndarray]:
    """Return the latest checkpoint's variables, without those of the optimiser."""
    state = folder.read(f"{path}/checkpoint").decode()
    latest = re.search(r'^model_checkpoint_path: "(?:.*/)?([^/"]+)"', state, re.MULTILINE)
    if latest is None:
        raise ValueError("its file 'checkpoint' names no checkpoint")
    # TensorFlow takes a path for a pattern or an address, so it gets a copy with a plain name.
    with tempfile.TemporaryDirectory() as scratch:
        for suffix in ("index", "data-00000-of-00001"):
            content = folder.read(f"{path}/{latest[1]}.{suffix}")
            Path(scratch, f"weights.{suffix}").write_bytes(content)
        tf = quiet_import("tensorflow")
        try:
            reader = tf.train.load_checkpoint(str(Path(scratch, "weights")))
            names = [n for n in reader.get_variable_to_shape_map() if n.startswith("model/")]
            return {name: np.asarray(reader.get_tensor(name)) for name in names}
        except (tf.errors.OpError, RuntimeError, IndexError):
            raise ValueError(f"the checkpoint {latest[1]!r} is damaged") from None
