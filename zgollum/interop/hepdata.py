"""A differential cross section as tables for HEPData."""

import itertools
from typing import Any

import numpy as np

from zgollum.errors import InputError
from zgollum.results.many_parameters import DifferentialResult, Spectrum


def to_hepdata(result: DifferentialResult, *, unit: str = "", observable_unit: str = "") -> Any:
    """Return a `hepdata_lib.Submission`, whose `create_files` writes what HEPData takes.

    It has the absolute and the normalised values beside their predictions, and the covariance of
    each. Add your own abstract, keywords and qualifiers before you submit it.

    Parameters
    ----------
    result
        From `zgollum.differential`.
    unit
        That of the cross section, such as "pb" for a luminosity in 1/pb.
    observable_unit
        That of the observable, such as "GeV".

    Returns
    -------
    hepdata_lib.Submission
        With four tables.

    Raises
    ------
    InputError
        If the result is of another kind, or hepdata_lib is not installed.

    Examples
    --------
    >>> binning = {"observable": "pt", "bins": [0, 40, 100]}
    >>> spectrum = zgollum.train({
    ...     "processes": {"top": {"files": {"pt": np.linspace(0, 99, 5000)}, "weight": 0.1}},
    ...     "regions": {"all": {"kind": "binned", **binning}},
    ...     "parameters": {"xs": {"kind": "poi", "processes": ["top"], **binning}},
    ... }, progress=False)
    >>> result = zgollum.differential(spectrum.asimov())
    >>> submission = zgollum.interop.to_hepdata(result, observable_unit="GeV")
    >>> [table.name for table in submission.tables]
    ['Absolute events', 'Absolute events covariance', 'Normalised events', ...]
    """
    if not isinstance(result, DifferentialResult):
        raise InputError(
            f"expected the result of zgollum.differential, not {type(result).__name__}"
        )
    try:
        import hepdata_lib
    except ImportError as error:
        raise InputError(
            'HEPData tables need hepdata_lib; install it with `pip install "zgollum[hepdata]"`'
        ) from error
    submission, per = hepdata_lib.Submission(), f"/{observable_unit}" * bool(observable_unit)
    submission.comment = f"Differential cross section in {result.observable}."
    what = "events" if result.in_events else "cross section"
    for title, spectrum, own in (
        (f"Absolute {what}", result.absolute, unit and unit + per),
        (f"Normalised {what}", result.normalised, per and "1" + per),
    ):
        tables = _Tables(hepdata_lib, result, observable_unit)
        submission.add_table(tables.values(title, spectrum, own))
        submission.add_table(tables.covariance(title, spectrum, own and f"({own})^2"))
    return submission


class _Tables:
    def __init__(self, library: Any, result: DifferentialResult, unit: str) -> None:
        self._library, self._observable, self._unit = library, result.observable, unit
        self._bins = list(itertools.pairwise(result.edges))

    def values(self, title: str, spectrum: Spectrum, unit: str) -> Any:
        measured = self._column("Measured", spectrum.values, unit)
        # The joint fit has a minimum of its own, where the whole error may be a little smaller.
        statistical = np.minimum(spectrum.statistical, spectrum.errors)
        rest = np.sqrt(np.square(spectrum.errors) - statistical**2)
        for label, errors in (("stat", statistical), ("syst", rest)):
            uncertainty = self._library.Uncertainty(label)
            uncertainty.values = errors.tolist()
            if errors.any():
                measured.add_uncertainty(uncertainty)
        columns = (
            self._axis("", self._bins),
            measured,
            self._column("Predicted", spectrum.predicted, unit),
        )
        return self._table(title, f"{title} per unit of {self._observable}.", columns)

    def covariance(self, title: str, spectrum: Spectrum, unit: str) -> Any:
        first, second = zip(*itertools.product(self._bins, repeat=2), strict=True)
        columns = (
            self._axis(", first bin", first),
            self._axis(", second bin", second),
            self._column("Covariance", np.ravel(spectrum.covariance), unit),
        )
        return self._table(f"{title} covariance", f"The total covariance of: {title}.", columns)

    def _axis(self, suffix: str, bins: Any) -> Any:
        return self._library.Variable(
            self._observable + suffix, units=self._unit, values=list(bins)
        )

    def _column(self, name: str, values: Any, unit: str) -> Any:
        values = list(map(float, values))
        kind = {"is_independent": False, "is_binned": False, "zero_uncertainties_warning": False}
        column = self._library.Variable(name, units=unit, values=values, **kind)
        # A normalised covariance is singular, which rounding would spoil.
        column.digits = 8
        return column

    def _table(self, name: str, description: str, columns: Any) -> Any:
        table = self._library.Table(name)
        table.description = description
        for column in columns:
            table.add_variable(column)
        return table
