"""A region's data as zfit holds it. The observables are the surrogate's outputs."""

from dataclasses import replace
from typing import Any

import numpy as np
import zfit

from zgollum.bridge.zfit_internals import CountedData, make_data
from zgollum.errors import DataError
from zgollum.kernel.rows import Rows
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm


class EventSampler(zfit.data.SamplerData):
    """A sampler that counts its samples; zfit's hash has 12 bits, and so repeats."""

    _generation = 0

    def update_data(self, *args: Any, **kwargs: Any) -> None:
        super().update_data(*args, **kwargs)
        self._generation += 1


def generation(data: Any) -> object:
    """Return something that changes whenever the data may have."""
    if isinstance(data, EventSampler):
        return data._generation  # noqa: SLF001
    return object() if hasattr(data, "resample") else None


def side_by_side(term: Any, rows: Rows, copies: int) -> np.ndarray:
    """Return (events, folds * observables). An event that only one fold judges repeats its row.

    zfit's data are one table of floats. An event's cell is its last observable, or -1 for outside.
    """
    folds, table = term.prediction.surrogate.unbinned[term.region].ratio.folds, rows.outputs
    if term.signature:
        table = np.vstack(
            [table, rows.cell if term.outside is None else np.where(term.outside, -1, rows.cell)]
        )
    return np.concatenate(np.split(table, copies, axis=1) * (folds // copies)).T.astype(float)


def to_zfit(term: RegionTerm, space: Any) -> Any:
    if not isinstance(term, UnbinnedTerm):
        return zfit.data.BinnedData.from_tensor(space, term.counts, name=term.label)
    values = side_by_side(term, term.rows, term.copies)
    if np.allclose(term.counts, 1, rtol=0, atol=1e-14):
        return make_data(zfit.Data, space, values, None, term.label)
    return make_data(CountedData, space, values, term.counts, term.label)


def from_zfit(data: Any, term: RegionTerm, space: Any) -> RegionTerm:
    """Return a term with other data."""
    if isinstance(term, BinnedTerm):
        term = replace(term, origin="observed", count=np.array(data.values(), dtype=float))
    elif isinstance(term, UnbinnedTerm):
        if tuple(data.obs) != tuple(space.obs):
            raise DataError(f"the data {data.name!r} do not have their region's observables")
        values = np.asarray(data.value())
        folds = np.split(
            values, term.prediction.surrogate.unbinned[term.region].ratio.folds, axis=1
        )
        if all(np.array_equal(fold, folds[0]) for fold in folds[1:]):
            folds = folds[:1]
        weight = np.ones(len(values)) if data.weights is None else np.asarray(data.weights)
        outputs, cell = np.split(np.concatenate(folds).T, [len(term.rows.outputs)])
        count, cell = np.tile(weight / len(folds), len(folds)), cell.ravel().astype(np.int32)
        rows = Rows(term.rows.layout, np.ascontiguousarray(outputs), count, cell=cell.clip(0))
        term = term.with_rows(rows, len(folds), cell < 0 if (cell < 0).any() else None)
    term.refuse_unexpected()
    return term
