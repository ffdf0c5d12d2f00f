"""Distributions of a region's events, for stacked plots."""

from zgollum.inference.distribution.result import DistributionResult
from zgollum.inference.distribution.run import distribution

__all__ = ["DistributionResult", "distribution"]
