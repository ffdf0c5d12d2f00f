"""Toy studies: bias, pulls, width and coverage."""

from zgollum.inference.toys.result import ToysResult

__all__ = ["ToysResult"]
