"""What all results are made of. Code outside `results` imports it from here."""

from zgollum.results.base.entries import Measured, Name, Rounded, Span, as_entry
from zgollum.results.base.labels import Kind, Label, Labels, as_label
from zgollum.results.base.levels import LEVELS, ONE_SIGMA, percent, threshold
from zgollum.results.base.measurement import ErrorParts, Measurement, split
from zgollum.results.base.result import Result, answer_of, load_result, remark_on, tables_of
from zgollum.results.base.table import Table

__all__ = ["Measured", "Name", "Rounded", "Span", "Table", "as_entry"]
__all__ += ["Kind", "Label", "Labels", "as_label"]
__all__ += ["LEVELS", "ONE_SIGMA", "percent", "threshold"]
__all__ += ["ErrorParts", "Measurement", "split"]
__all__ += ["Result", "answer_of", "load_result", "remark_on", "tables_of"]
