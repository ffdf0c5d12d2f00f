"""Reading GOLLUM's pickles as data. No class or function that they name is imported or called."""

import io
import pickle
import re
from typing import Any

import numpy as np

_CLASSES = {
    "ML.IC.IC.InclusiveCrosssection",
    "ML.ICP.ICP.InclusiveCrosssectionParametrization",
    "ML.PNN.PNN.PNN",
    "ML.PNN.PNN.PhaseoutScheduler",
    "data_loader.data_loader_2.H5DataLoader",
    "scipy.interpolate._ndbspline.NdBSpline",
    "scipy.interpolate._rgi.RegularGridInterpolator",
    "sklearn.isotonic.IsotonicRegression",
    # NumPy's own constructors would read an array of objects from raw pointers.
    "numpy.dtype",
    "numpy.ndarray",
    "numpy.core.multiarray._reconstruct",
    "numpy._core.multiarray._reconstruct",
}
_SCALARS = {"numpy.core.multiarray.scalar", "numpy._core.multiarray.scalar"}


class InertObject:
    """Stands in for an object, and only keeps what the pickle says about it."""

    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __getitem__(self, attribute: str) -> Any:
        return self.state[attribute]


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        full = f"{module}.{name}"
        if full in _SCALARS:
            return lambda dtype, raw: np.frombuffer(raw, _dtype(dtype)).item()
        if full in _CLASSES:
            return InertObject
        raise ValueError(f"it names the global {full!r}, which is no part of a GOLLUM model")


def unpickle(content: bytes) -> Any:
    """Return plain values and `InertObject`s. `array` turns the record of an array into one."""
    return _Unpickler(io.BytesIO(content)).load()


def array(record: InertObject) -> np.ndarray:
    _, shape, dtype, fortran, raw = record.state
    values = np.frombuffer(raw, _dtype(dtype)).astype(float)
    return values.reshape(shape, order="F" if fortran else "C")


def _dtype(record: InertObject) -> np.dtype:
    code = f"{record.state[1]}{record.arguments[0]}"
    if not re.fullmatch("[<>|=][biuf][1248]", code):
        raise ValueError(f"it holds an array of type {code!r}, not of numbers")
    return np.dtype(code)
