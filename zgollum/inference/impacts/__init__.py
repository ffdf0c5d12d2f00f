"""Pulls, constraints and impacts, and the parts of an error."""

from zgollum.inference.impacts.result import ImpactsResult
from zgollum.inference.impacts.run import impacts

__all__ = ["ImpactsResult", "impacts"]
