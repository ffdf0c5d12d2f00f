"""Significances, upper limits and Neyman intervals, and calculators for hepstats."""

from zgollum.inference.hypotests.results import LimitResult, NeymanResult, SignificanceResult

__all__ = ["LimitResult", "NeymanResult", "SignificanceResult"]
