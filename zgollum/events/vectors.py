"""Four-vectors as NumPy records that hold both systems of coordinates."""

from typing import Any

import numpy as np
import vector

from zgollum.events import operations

_POLAR, CARTESIAN = ("pt", "eta", "phi", "mass"), ("px", "py", "pz", "energy")
_RECORD = np.dtype([(name, np.float64) for name in (*_POLAR, *CARTESIAN)])
_MAKERS = ("p4", "p4_cartesian")
FUNCTIONS = (*_MAKERS, *_POLAR, "energy", "rapidity", "delta_r")
# Sums of angles may pass a full turn.
_LARGEST_ANGLE, _ENOUGH_OBJECTS = 10, 20


def is_vector(values: np.ndarray) -> bool:
    return values.dtype.names is not None


def build(names: tuple[str, ...], parts: list[np.ndarray]) -> np.ndarray:
    given = {name: part.astype(np.float64) for name, part in zip(names, parts, strict=True)}
    converted, result = vector.array(given), np.empty(len(parts[0]), _RECORD)
    for name in (*_POLAR, *CARTESIAN):
        result[name] = given[name] if name in given else getattr(converted, name)
    # The conversions turn NaN into 0, which would make a missing object look real.
    result[np.isnan(list(given.values())).any(axis=0)] = np.nan
    return result


def apply(op: str, args: list[np.ndarray]) -> Any:
    """Apply an operation that takes or makes four-vectors to arrays of one length."""
    first, last, pattern = args[0], args[-1], [is_vector(arg) for arg in args]
    if op in _MAKERS and not any(pattern):
        if op == "p4":
            _refuse_other_coordinates(*args)
        return build(_POLAR if op == "p4" else CARTESIAN, args)
    if op == "where" and pattern == [False, True, True]:
        decision = operations.truth(first)
        chosen = np.where(decision, args[1], last)
        chosen[np.isnan(decision)] = np.nan
        return chosen
    if op in ("+", "-", "negative") and all(pattern):
        return _by_component(op, args)
    if (op == "*" and sum(pattern) == 1) or (op == "/" and pattern == [True, False]):
        return _by_component(op, args)
    if op in _MAKERS or op not in (*FUNCTIONS, "delta_phi"):
        raise TypeError("four-vectors can be added, subtracted and scaled; take pt(x) or the like")
    if not all(pattern):
        raise TypeError(f"{op} takes four-vectors, which p4(pt, eta, phi, mass) makes")
    if op == "rapidity":
        return np.arctanh(first["pz"] / first["energy"])
    if op in ("delta_phi", "delta_r"):
        turn = operations.apply("delta_phi", [first["phi"], last["phi"]])
        return turn if op == "delta_phi" else np.hypot(turn, first["eta"] - last["eta"])
    return np.ascontiguousarray(first[op])


def _refuse_other_coordinates(*args: np.ndarray) -> None:
    pt, eta, phi, mass = (arg.astype(float, copy=False) for arg in args)
    # The placeholder of a missing object has no positive pt, or one value in every place.
    real = (pt > 0) & (phi != eta) & (phi != pt)
    if (odd := real & np.isfinite(phi) & (np.abs(phi) > _LARGEST_ANGLE)).any():
        raise ValueError(
            f"p4 takes pt, eta, phi and mass, but got eta = {eta[odd][0]:.4g} and phi = "
            f"{phi[odd][0]:.4g}; for px, py, pz and the energy, write p4_cartesian, and give "
            "angles in radians"
        )
    if real.sum() >= _ENOUGH_OBJECTS:
        some = np.flatnonzero(real)[:1000]
        ratio = mass[some] / (pt[some] * np.cosh(eta[some]))
        if len(np.unique(mass[some])) > 10 and np.mean((ratio > 0.999) & (ratio < 1.2)) > 0.8:
            raise ValueError(
                "p4 takes a mass last, but these values are as large as the momenta, as energies "
                "are; write p4_cartesian(pt * cos(phi), pt * sin(phi), pt * sinh(eta), e)"
            )


def _by_component(op: str, args: list[np.ndarray]) -> np.ndarray:
    parts = ([arg[name] if is_vector(arg) else arg for arg in args] for name in CARTESIAN)
    return build(CARTESIAN, [operations.apply(op, part) for part in parts])
