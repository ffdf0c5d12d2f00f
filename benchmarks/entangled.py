"""Hard problems whose exact likelihood is known.

Each process is a mixture of Gaussians in 16 hidden variables. One invertible map, the same for
all, bends and mixes them into the features. Its Jacobian cancels in the likelihood ratio.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

SIZE = 16
FEATURES = [f"x{i}" for i in range(SIZE)]
YIELDS = {"signal": 250, "rest": 50_000}
# By name: the seed, the Gaussians of each process, how far the signal is, and how bent the map is.
PROBLEMS = {
    "skewed": (1, 1, 1.8, 0.0),
    "bent": (2, 1, 1.8, 0.5),
    "clustered": (3, 3, 1.8, 0.3),
}


@dataclass(frozen=True)
class _Mixture:
    means: np.ndarray
    roots: np.ndarray

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        which, z = rng.integers(len(self.means), size=size), rng.normal(size=(size, SIZE))
        for k, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            z[which == k] = z[which == k] @ root + mean
        return z

    def log_density(self, z: np.ndarray) -> np.ndarray:
        parts = [
            -(((z - mean) @ np.linalg.inv(root)) ** 2).sum(axis=1) / 2 - np.linalg.slogdet(root)[1]
            for mean, root in zip(self.means, self.roots, strict=True)
        ]
        return logsumexp(parts, axis=0) - np.log(len(parts))


class Problem:
    def __init__(self, name: str) -> None:
        seed, count, distance, self._bend = PROBLEMS[name]
        rng = np.random.default_rng(seed)

        def rotation() -> np.ndarray:
            return np.linalg.qr(rng.normal(size=(SIZE, SIZE)))[0]

        def mixture(centre: np.ndarray, widths: tuple[float, float]) -> _Mixture:
            means = centre + rng.normal(0, 0.25 * (count > 1), (count, SIZE))
            roots = [rng.uniform(*widths, (SIZE, 1)) * rotation() for _ in means]
            return _Mixture(means, np.array(roots))

        self._processes = {
            "signal": mixture(distance * rotation()[0], (0.7, 1.05)),
            "rest": mixture(np.zeros(SIZE), (0.9, 1.1)),
        }
        self._coupling = rng.normal(0, 0.35, (SIZE // 2, SIZE // 2))
        self._mixing = rotation() * np.geomspace(0.3, 1.5, SIZE) @ rotation()
        self._mixing /= np.linalg.norm(self._mixing, axis=0)

    def hidden(self, process: str, size: int, rng: np.random.Generator) -> np.ndarray:
        return self._processes[process].draw(size, rng)

    def features(self, z: np.ndarray) -> dict[str, np.ndarray]:
        first, second = np.split(z, 2, axis=1)
        second = second + self._bend * 2 * np.sin(first @ self._coupling)
        x = np.hstack([first, second]) @ self._mixing
        x[:, 0::3], x[:, 1::3] = np.exp(0.6 * x[:, 0::3]), np.sinh(x[:, 1::3])
        return dict(zip(FEATURES, x.T, strict=True))

    def fraction(self, z: np.ndarray) -> np.ndarray:
        """Return the signal's exact share of the cross section."""
        signal, rest = (self._processes[name].log_density(z) for name in YIELDS)
        return 1 / (1 + np.exp(rest - signal) * YIELDS["rest"] / YIELDS["signal"])

    def analysis(self, size: int, rng: np.random.Generator, **training: object) -> dict:
        return {
            "features": FEATURES,
            "processes": {
                name: {"files": self.features(self.hidden(name, size, rng)), "weight": total / size}
                for name, total in YIELDS.items()
            },
            "regions": {"all": {"kind": "unbinned"}},
            "parameters": {"mu": {"kind": "poi", "processes": ["signal"]}},
            "training": training,
        }
