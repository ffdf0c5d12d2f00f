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
    """Base of every error that zgollum raises on purpose.

    Examples
    --------
    >>> try:
    ...     zgollum.load("missing.zg")
    ... except zgollum.errors.ZgollumError as error:
    ...     print(error)
    missing.zg: cannot open the model: No such file or directory
    """


class InputError(ZgollumError, ValueError):
    """Something that the user gave is wrong. Commands exit with status 2.

    Examples
    --------
    >>> model.expected_yields({"m": 2})
    Traceback (most recent call last):
    zgollum.errors.InputError: there is no parameter 'm'. Did you mean 'mu'?
    """


class AnalysisError(InputError):
    """The analysis, or an expression in it, is invalid.

    Examples
    --------
    >>> zgollum.train(model.analysis | {"select": "x > 1 && y > 1"})
    Traceback (most recent call last):
    zgollum.errors.AnalysisError: ... Write &, | and ~ for &&, || and !.
    """


class DataError(InputError):
    """Events cannot be read, or do not suit the analysis.

    Examples
    --------
    >>> model.loss(data.drop(columns="y"))
    Traceback (most recent call last):
    zgollum.errors.DataError: ... has no column 'y'. ...
    """


class ModelError(InputError):
    """A stored model or result cannot be opened, or lacks what was asked of it.

    Examples
    --------
    >>> zgollum.load("analysis.yaml")
    Traceback (most recent call last):
    zgollum.errors.ModelError: analysis.yaml is not a zgollum model...
    """


class FitError(ZgollumError, RuntimeError):
    """A fit that a result depends on failed. Commands exit with status 1.

    Examples
    --------
    One count cannot determine the two bins of a spectrum.

    >>> top = {"files": {"pt": np.linspace(0, 99, 5000)}, "weight": 0.1}
    >>> xs = {"kind": "poi", "processes": ["top"], "observable": "pt", "bins": [0, 40, 100]}
    >>> counted = zgollum.train({
    ...     "processes": {"top": top},
    ...     "regions": {"all": {"kind": "counting"}},
    ...     "parameters": {"xs": xs},
    ... }, progress=False)
    >>> zgollum.differential(counted.asimov())
    Traceback (most recent call last):
    zgollum.errors.FitError: the data do not determine ...
    """


class ZgollumWarning(UserWarning):
    """Base of every warning that zgollum gives.

    Examples
    --------
    Python's filters silence them, or turn them into errors, as the examples below do.

    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=zgollum.errors.ZgollumWarning):
    ...     loss = model.loss(data.assign(x=1000 * data["x"]))
    """


class DataWarning(ZgollumWarning):
    """Events were left out, or look unlike the simulation.

    Examples
    --------
    Here the data have other units than the simulation.

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=zgollum.errors.DataWarning):
    ...     model.loss(data.assign(x=1000 * data["x"]))
    Traceback (most recent call last):
    zgollum.errors.DataWarning: ...
    """


class SimulationWarning(ZgollumWarning):
    """The simulation is too small for what is asked of it.

    Examples
    --------
    >>> few = {
    ...     "processes": {"signal": {"files": {"x": [1, 2, 3]}, "weight": 100}},
    ...     "regions": {"all": {"kind": "counting"}},
    ...     "parameters": {"mu": {"kind": "poi", "processes": ["signal"]}},
    ... }
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=zgollum.errors.SimulationWarning):
    ...     zgollum.fit(zgollum.train(few, progress=False).asimov())
    Traceback (most recent call last):
    zgollum.errors.SimulationWarning: ...
    """


class ExtrapolationWarning(ZgollumWarning):
    """A nuisance parameter lies outside the range that it was trained on.

    Examples
    --------
    This model was trained up to 3 standard deviations.

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=zgollum.errors.ExtrapolationWarning):
    ...     zgollum.fit(model.asimov({"shift": 4.5}))
    Traceback (most recent call last):
    zgollum.errors.ExtrapolationWarning: ...shift...
    """


class FitWarning(ZgollumWarning):
    """A fit failed, or its result needs care.

    Examples
    --------
    >>> model.parameters["lumi"].floating = False
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=zgollum.errors.FitWarning):
    ...     model.save("copy.zg")
    Traceback (most recent call last):
    zgollum.errors.FitWarning: a stored model fixes no parameter; fix lumi again
    """
