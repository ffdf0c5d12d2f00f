"""From the analysis's parameters to the kernel's variables: rates, then damped nuisances."""

from collections.abc import Mapping

import numpy as np

from zgollum._util.names import require_name
from zgollum.analysis.resolved import Analysis
from zgollum.analysis.spec import AsymmetricSize
from zgollum.errors import InputError
from zgollum.likelihood.kernel.loops import compiled
from zgollum.surrogate.damping import damp


class ParameterMap:
    def __init__(
        self, analysis: Analysis, linear_ranges: Mapping[str, tuple[float, float]] | None = None
    ) -> None:
        specs = analysis.spec.parameters
        self.names = list(specs)
        self.pois = analysis.pois
        self.nominal = np.array([p.nominal for p in specs.values()])
        self.lower, self.upper = np.array([p.limits for p in specs.values()]).T.copy()
        self.constrained = np.flatnonzero([p.constrained for p in specs.values()])
        self.linear = np.array([not p.constrained for p in specs.values()])
        self.shapes = np.flatnonzero([p.kind == "shape" for p in specs.values()])
        self.shape_names = [self.names[i] for i in self.shapes]
        # (processes, parameters): which rate parameters scale which process.
        self.scales = np.array(
            [
                [p.kind != "shape" and analysis.acts_on(name, process) for name, p in specs.items()]
                for process in analysis.processes
            ]
        )
        sizes = [p.size or 0.0 for p in specs.values()]
        self.asymmetric = np.array([isinstance(size, AsymmetricSize) for size in sizes])
        self.log_slopes = np.array([_log_slopes(size) for size in sizes])
        self.bridges = np.array([bridge(*slopes) for slopes in self.log_slopes])
        ranges = [(linear_ranges or {}).get(n, (-np.inf, np.inf)) for n in self.shape_names]
        self.linear_ranges = np.array(ranges).reshape(-1, 2).T.copy()

    def index(self, name: str) -> int:
        require_name("parameter", name, self.names)
        return self.names.index(name)

    def point(self, values: Mapping[str, float] | None = None) -> np.ndarray:
        """Return all parameters, with those that are not named at their nominal values."""
        theta = self.nominal.copy()
        for name, value in (values or {}).items():
            theta[self.index(name)] = value
            if not np.isfinite(theta).all():
                raise InputError(f"{name} must be a finite number, not {value}")
        return theta

    def variables(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the variables, their Jacobian, and the rates' and shapes' second derivatives."""
        count = len(self.scales)
        variables = np.empty(count + len(self.shapes))
        jacobian = np.zeros((len(variables), len(theta)))
        rate_hessians = np.zeros((count, len(theta), len(theta)))
        arrays = self.scales, self.linear, self.asymmetric, self.log_slopes, self.bridges
        _rates(theta, *arrays, variables, jacobian, rate_hessians)
        variables[count:], slope, curvature = damp(theta[self.shapes], *self.linear_ranges)
        jacobian[np.arange(count, len(variables)), self.shapes] = slope
        return variables, jacobian, rate_hessians, curvature


def _log_slopes(size: float | AsymmetricSize) -> tuple[float, float]:
    """Return d ln(factor) / d nuisance, below -1 and above 1."""
    if isinstance(size, AsymmetricSize):
        return -np.log1p(size.down), np.log1p(size.up)
    return np.log1p(size), np.log1p(size)


def bridge(below: float, above: float) -> np.ndarray:
    """Return the polynomial that joins the two exponentials smoothly, as HistFactory's does."""
    powers = [np.polynomial.Polynomial.basis(power) for power in range(1, 7)]
    conditions = [(end, slope, n) for end, slope in ((-1, below), (1, above)) for n in range(3)]
    matrix = [[power.deriv(n)(end) for power in powers] for end, _, n in conditions]
    targets = [slope**n * np.exp(slope * end) - (n == 0) for end, slope, n in conditions]
    return np.concatenate([[1.0], np.linalg.solve(matrix, targets)])


@compiled
def _rates(
    theta: np.ndarray,
    scales: np.ndarray,
    linear: np.ndarray,
    asymmetric: np.ndarray,
    log_slopes: np.ndarray,
    bridges: np.ndarray,
    rates: np.ndarray,
    jacobian: np.ndarray,
    hessians: np.ndarray,
) -> None:
    for p in range(len(scales)):
        rates[p] = 1.0
        acting = np.flatnonzero(scales[p])
        for position, j in enumerate(acting):
            x = theta[j]
            if linear[j]:
                value, first, second = x, 1.0, 0.0
            elif asymmetric[j] and abs(x) < 1:
                value, first, second = 0.0, 0.0, 0.0
                for power in range(6, -1, -1):
                    second = second * x + 2 * first
                    first = first * x + value
                    value = value * x + bridges[j, power]
            else:
                slope = log_slopes[j, 1] if x > 0 else log_slopes[j, 0]
                value = np.exp(slope * x)
                first, second = slope * value, slope * slope * value
            # The product rule, factor by factor: a rate of zero keeps its derivatives.
            for a in acting[:position]:
                for b in acting[:position]:
                    hessians[p, a, b] *= value
                hessians[p, a, j] = hessians[p, j, a] = jacobian[p, a] * first
                jacobian[p, a] *= value
            hessians[p, j, j], jacobian[p, j] = rates[p] * second, rates[p] * first
            rates[p] *= value
