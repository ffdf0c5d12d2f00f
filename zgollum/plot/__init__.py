"""One function for each kind of result. Each returns its matplotlib figure.

They draw into `ax` if it is given, and change no setting of matplotlib. Labels, units, colours and
the experiment's style are those that the analysis gave; without a style, the present one holds.
"""

from zgollum.plot.checks import calibration, closure, goodness
from zgollum.plot.hypotests import limit, neyman, significance
from zgollum.plot.matrices import correlation, fisher, information
from zgollum.plot.measurements import differential, intervals
from zgollum.plot.profiles import compare, scan
from zgollum.plot.ranking import impacts
from zgollum.plot.stacked import distribution, variation
from zgollum.plot.studies import coverage, recovery

__all__ = [
    "calibration",
    "closure",
    "compare",
    "correlation",
    "coverage",
    "differential",
    "distribution",
    "fisher",
    "goodness",
    "impacts",
    "information",
    "intervals",
    "limit",
    "neyman",
    "recovery",
    "scan",
    "significance",
    "variation",
]
