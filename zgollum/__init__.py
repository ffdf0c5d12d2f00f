"""Unbinned cross-section measurements with machine-learned systematic uncertainties, on zfit.

>>> import numpy as np, zgollum
>>> rng = np.random.default_rng(1)
>>> model = zgollum.train({
...     "features": ["x"],
...     "processes": {
...         "peak": {"files": {"x": rng.normal(2, 0.5, 20_000)}, "weight": 0.01},
...         "rest": {"files": {"x": rng.exponential(2, 50_000)}, "weight": 0.02},
...     },
...     "regions": {"all": {"kind": "unbinned"}},
...     "parameters": {
...         "mu": {"kind": "poi", "processes": ["peak"]},
...         "scale": {"kind": "shape", "shift": {"x": "x * (1 + 0.02 * scale)"}},
...     },
... }, progress=False)
>>> mu = zgollum.fit(model.asimov({"mu": 1.5})).parameters["mu"]
>>> print(f"{mu.value:.2f} +- {mu.error:.2f}")
1.50 +- 0.13

The public interface is `__all__`, with that of `errors`, `plot`, `fair_huc` and `interop`.
Every other module is private.
"""

import importlib
from typing import Any

from zgollum._util.thread_limit import limit_libraries as _limit_libraries

__version__ = "0.3.0"

# Only if ZGOLLUM_THREADS asks for it. It must come before the libraries are loaded.
_limit_libraries()

# Names are imported on first use, so that `import zgollum` loads neither TensorFlow nor zfit.
_HOMES = {
    "model": ("Model", "load", "train"),
    "attaching": ("attach",),
    "combining": ("combine",),
    "bridge.loss": ("Loss",),
    "bridge.minimizer": ("Newton",),
    "inference.check.run": ("check",),
    "inference.fit": ("fit",),
    "inference.scan": ("compare", "scan"),
    "inference.intervals": ("intervals",),
    "inference.differential": ("differential",),
    "inference.impacts": ("impacts",),
    "inference.fisher": ("fisher", "information"),
    "inference.expected": ("distribution", "yields"),
    "inference.variation": ("variation",),
    "inference.hypotests.discovery": ("significance",),
    "inference.hypotests.exclusion": ("limit",),
    "inference.hypotests.belt": ("neyman",),
    "inference.toys.run": ("toys",),
    "inference.validation.suite": ("validate",),
    "inference.goodness": ("goodness",),
    "results.base": ("load_result",),
    "results.check": ("CheckResult",),
    "results.expected": ("DistributionResult", "VariationResult", "YieldsResult"),
    "results.fisher": ("FisherResult", "InformationResult"),
    "results.fit": ("FitResult",),
    "results.hypotests": ("LimitResult", "NeymanResult", "SignificanceResult"),
    "results.impacts": ("ImpactsResult",),
    "results.many_parameters": ("DifferentialResult", "IntervalsResult"),
    "results.scan": ("ComparisonResult", "ScanResult"),
    "results.toys": ("ToysResult",),
    "results.validation": ("GoodnessResult", "ValidationResult"),
    "interop.calculators": ("AsymptoticCalculator", "ToyCalculator"),
    "reporting.run": ("report",),
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
_MODULES = ("errors", "fair_huc", "interop", "plot")
__all__ = sorted([*_HOME_OF, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"zgollum.{name}")
    if name in _HOME_OF:
        return getattr(importlib.import_module(f"zgollum.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module 'zgollum' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
