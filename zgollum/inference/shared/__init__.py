"""What all questions share. They import it from here, but for the refitting of toys."""

from zgollum.inference.shared.binning import feature_edges, round_edges, simulated_rows
from zgollum.inference.shared.fits import Fit, Fits, minimised, simulation_error
from zgollum.inference.shared.labels import labels_of, labels_within
from zgollum.inference.shared.question import FURTHER_OUT, Notes, Question, require_true_values
from zgollum.inference.shared.wilks import doubts, warn_of_doubts, warn_of_wilks

__all__ = ["FURTHER_OUT", "Notes", "Question", "labels_of", "labels_within", "require_true_values"]
__all__ += ["Fit", "Fits", "minimised", "simulation_error"]
__all__ += ["doubts", "warn_of_doubts", "warn_of_wilks"]
__all__ += ["feature_edges", "round_edges", "simulated_rows"]
