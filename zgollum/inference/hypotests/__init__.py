"""Significances, upper limits and Neyman intervals, and calculators for hepstats."""

import importlib
from typing import Any

from zgollum._util.backends import quiet_import
from zgollum.inference.hypotests.belt import neyman
from zgollum.inference.hypotests.discovery import significance
from zgollum.inference.hypotests.exclusion import limit
from zgollum.inference.hypotests.results import LimitResult, NeymanResult, SignificanceResult

__all__ = ["LimitResult", "NeymanResult", "SignificanceResult", "limit", "neyman", "significance"]


def __getattr__(name: str) -> Any:
    # hepstats loads zfit and TensorFlow, which opening a result must not.
    if name in ("AsymptoticCalculator", "ToyCalculator"):
        quiet_import("zfit")
        return getattr(importlib.import_module(f"{__name__}.calculators"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
