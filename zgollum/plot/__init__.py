"""One function for each kind of result. Each returns its matplotlib figure.

They draw into `ax` if it is given, and change no setting of matplotlib. Labels, units, colours and
the experiment's style are those that the analysis gave; without a style, the present one holds.
"""

from zgollum.plot.checks import calibration, closure, goodness
from zgollum.plot.hypotests import neyman, significance
from zgollum.plot.limits import limit
from zgollum.plot.matrices import correlation
from zgollum.plot.measurements import differential, intervals
from zgollum.plot.profiles import compare, scan
from zgollum.plot.ranking import impacts
from zgollum.plot.sensitivity import fisher, information
from zgollum.plot.stacked import distribution
from zgollum.plot.studies import coverage, recovery
from zgollum.plot.variations import variation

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
