"""A look at all the inputs of an analysis, without training."""

from zgollum.inference.check.result import CheckResult
from zgollum.inference.check.run import check

__all__ = ["CheckResult", "check"]
