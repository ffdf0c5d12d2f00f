"""One function for each kind of result. Each returns its matplotlib figure.

They draw into `ax` if it is given, follow the present matplotlib or mplhep style, and add no
experiment's label.
"""

from zgollum.plot.checks import calibration, closure, goodness
from zgollum.plot.hypotests import limit, neyman, significance
from zgollum.plot.measurements import differential, intervals
from zgollum.plot.nuisances import correlation, impacts
from zgollum.plot.profiles import compare, scan
from zgollum.plot.sensitivity import fisher, information
from zgollum.plot.stacked import distribution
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
]
