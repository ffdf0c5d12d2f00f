"""Random numbers and keys that depend on what a thing is, not on when it was reached."""

import hashlib

import numpy as np


def digest(*parts: object) -> str:
    """Return a key for nested plain values and arrays."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            state.update(repr((part.shape, part.dtype.str)).encode() + part.tobytes())
        elif isinstance(part, list | tuple):
            state.update(digest(*part).encode())
        elif isinstance(part, dict):
            state.update(digest(*part.items()).encode())
        else:
            state.update(repr(part).encode() + b"\0")
    return state.hexdigest()[:32]


def seed_of(*parts: object) -> int:
    return int(digest(*parts)[:15], 16)


def generator(*parts: object) -> np.random.Generator:
    return np.random.default_rng(seed_of(*parts))


def uniform(ids: np.ndarray, *purpose: object) -> np.ndarray:
    """Return a number in (0, 1) for each event, the same in any chunk, pass or process."""
    # The SplitMix64 generator, with the event's id as its counter.
    state = (ids + np.uint64(seed_of(*purpose))) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    state ^= state >> np.uint64(31)
    return ((state >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52
