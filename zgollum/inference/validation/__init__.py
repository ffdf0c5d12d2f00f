"""Checks that a model can fail."""

from zgollum.inference.validation.result import ValidationResult
from zgollum.inference.validation.suite import validate

__all__ = ["ValidationResult", "validate"]
