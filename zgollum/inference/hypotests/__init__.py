"""Significances, upper limits and Neyman intervals."""

from zgollum.inference.hypotests.belt import neyman
from zgollum.inference.hypotests.discovery import significance
from zgollum.inference.hypotests.exclusion import limit
from zgollum.inference.hypotests.results import LimitResult, NeymanResult, SignificanceResult

__all__ = ["LimitResult", "NeymanResult", "SignificanceResult", "limit", "neyman", "significance"]
