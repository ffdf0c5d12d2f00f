"""The errors and warnings that zgollum raises."""

__all__ = [
    "AnalysisError",
    "DataError",
    "DataWarning",
    "ExtrapolationWarning",
    "FitError",
    "FitWarning",
    "InputError",
    "ModelError",
    "SimulationWarning",
    "ZgollumError",
    "ZgollumWarning",
]


class ZgollumError(Exception):
    """Base of every error that zgollum raises on purpose."""


class InputError(ZgollumError, ValueError):
    """Something that the user gave is wrong. Commands exit with status 2."""


class AnalysisError(InputError):
    """The analysis, or an expression in it, is invalid."""


class DataError(InputError):
    """Events cannot be read, or do not suit the analysis."""


class ModelError(InputError):
    """A stored model or result cannot be opened, or lacks what was asked of it."""


class FitError(ZgollumError, RuntimeError):
    """A fit that a result depends on failed. Commands exit with status 1."""


class ZgollumWarning(UserWarning):
    """Base of every warning that zgollum gives."""


class DataWarning(ZgollumWarning):
    """Events were left out, or look unlike the simulation."""


class SimulationWarning(ZgollumWarning):
    """The simulation is too small for what is asked of it."""


class ExtrapolationWarning(ZgollumWarning):
    """A nuisance parameter lies outside the range that it was trained on."""


class FitWarning(ZgollumWarning):
    """A fit failed, or its result needs care."""
