"""The goodness of fit of the unbinned model, calibrated with toys."""

from zgollum.inference.goodness.result import GoodnessResult
from zgollum.inference.goodness.run import goodness

__all__ = ["GoodnessResult", "goodness"]
