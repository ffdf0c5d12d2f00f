"""Toy studies: bias, pulls, width and coverage."""

from zgollum.inference.toys.result import ToysResult
from zgollum.inference.toys.run import toys

__all__ = ["ToysResult", "toys"]
