"""A trained model, and the ways to get one."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from zgollum._util.files import PathLike
from zgollum._util.parallel import THREADS, Cluster
from zgollum.analysis.resolved import Analysis, AnalysisLike
from zgollum.errors import DataError, InputError
from zgollum.events.selection import Selected
from zgollum.events.stream import EventStream
from zgollum.likelihood import dataset as datasets
from zgollum.likelihood import feature_ranges as units
from zgollum.likelihood.drawing import from_model as drawing
from zgollum.likelihood.drawing.from_simulation import Simulation
from zgollum.likelihood.drawing.training_events import trained_on
from zgollum.likelihood.prediction import Prediction, bin_significance
from zgollum.surrogate import archive
from zgollum.surrogate.content import Surrogate

if TYPE_CHECKING:
    import pandas as pd

    from zgollum.fitting.bindings import Bindings
    from zgollum.fitting.loss import Loss

Values = Mapping[str, float]


class Model:
    """The learned likelihood of an analysis. `train` and `load` return one.

    Wherever a method takes `values` or a `truth`, parameters that it does not name are nominal.
    Wherever it takes `events`, those are paths, a DataFrame, an awkward array or a dict of arrays;
    the default is the data that the analysis names.
    """

    def __init__(self, surrogate: Surrogate, source: Analysis | None = None) -> None:
        self._surrogate, self._prediction = surrogate, Prediction(surrogate)
        # In the process that trained it, the analysis still has its tables and functions.
        self._source = source or surrogate.analysis

    def save(self, path: PathLike) -> None:
        """Write the model as one file. An existing one is replaced only once that is complete."""
        archive.save(self._surrogate, path)

    @property
    def analysis(self) -> dict[str, Any]:
        """A copy of the analysis, which `train` takes again, edited or not."""
        return self._surrogate.analysis.to_json()

    @property
    def provenance(self) -> dict[str, Any]:
        """The seed, package versions, checksums of the input files, and notes from training."""
        return self._surrogate.provenance.model_dump()

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Each parameter as a `zfit.Parameter`. Fits respect their bounds and `floating`."""
        return self._bindings.parameters

    @property
    def pdfs(self) -> dict[str, Any]:
        """Each region's extended zfit PDF."""
        return self._bindings.pdfs()

    @property
    def constraints(self) -> list[Any]:
        """The Gaussian constraint of each lognormal and shape parameter."""
        return list(self._bindings.nominal_constraints)

    def data(
        self, events: Any = None, weight: str | None = None, *, tree: str | None = None
    ) -> dict[str, Any]:
        """Return each region's zfit data, to go with `pdfs` in zfit's stock losses."""
        return self._bindings.data(self._observe(events, weight, tree, False))

    def loss(
        self,
        events: Any = None,
        weight: str | None = None,
        *,
        tree: str | None = None,
        binned: bool | float = False,
    ) -> Loss:
        """Return the negative log-likelihood of observed events, over all regions.

        Parameters
        ----------
        weight
            An expression. Weights count as repeated events; without one, each event counts once.
        binned
            Use the binned reference likelihood. A number sets the signal significance of a bin.
        """
        return self._loss(self._observe(events, weight, tree, binned))

    def asimov(
        self,
        truth: Values | None = None,
        *,
        simulation: bool | AnalysisLike = False,
        binned: bool | float = False,
    ) -> Loss:
        """Return the loss of the expected data, with auxiliary measurements at `truth`.

        Parameters
        ----------
        simulation
            By default the data come from the learned ratio, so a fit returns `truth` whatever
            the model's faults. True takes the really varied simulation instead, read again
            from its files; an analysis takes that analysis's samples.
        """
        significance = bin_significance(binned)
        if simulation is not False:
            samples = self._simulation(simulation)
            self._trained_on(samples, own=simulation is True)  # Refuses a file that has changed.
            return self._loss(samples.asimov(truth or {}, significance))
        return self._loss(drawing.asimov(self._prediction, self._point(truth), significance))

    def toy(
        self,
        truth: Values | None = None,
        *,
        seed: int | np.random.Generator | None = None,
        redraw_auxiliary: bool = True,
        binned: bool | float = False,
    ) -> Loss:
        """Return the loss of one pseudo-experiment, drawn from the model.

        Auxiliary measurements are drawn around `truth`, or else stay at zero.
        """
        sampler = drawing.Sampler(self._prediction, self._point(truth), bin_significance(binned))
        zeros = np.zeros(len(self._prediction.parameters.constrained))
        rng = np.random.default_rng(seed)
        return self._loss(sampler.draw(rng, None if redraw_auxiliary else zeros))

    def expected_yields(self, values: Values | None = None) -> dict[str, dict[str, float]]:
        """Return the expected events, by region and process."""
        point, analysis = self._point(values), self._surrogate.analysis
        return {
            region: dict(
                zip(
                    analysis.processes, self._prediction.yields(region, point).tolist(), strict=True
                )
            )
            for region in analysis.regions
        }

    def evaluate(
        self, events: Any = None, values: Values | None = None, *, tree: str | None = None
    ) -> pd.DataFrame:
        """Return what the model makes of each event that is in a region, indexed by its row.

        The columns are `region`; `ratio`, the cross-section ratio R of `values` to the nominal
        point; and `fraction_<process>`, each process's nominal share g at the event.
        """
        import pandas as pd

        prediction, selected = self._prediction, self._select(events, None, tree)
        variables, processes = (
            prediction.variables(self._point(values)),
            prediction.analysis.processes,
        )
        observed, tables = datasets.observe(prediction, selected).events, []
        for name, found in selected.items():
            rows = (
                observed[name].rows
                if name in observed
                else prediction.bins()[name].rows.take(found.bin)
            )
            shape = (observed[name].copies if name in observed else 1, len(found))
            ratio = rows.parts(variables).sum(axis=0).reshape(shape).prod(axis=0) ** (1 / shape[0])
            columns = {"region": name, "ratio": ratio}
            for process, share in zip(processes, rows.outputs, strict=False):
                columns[f"fraction_{process}"] = share.reshape(shape).mean(axis=0, dtype=float)
            tables.append(pd.DataFrame(columns, index=pd.Index(found.index, name="row")))
        return pd.concat(tables).sort_index()

    def __repr__(self) -> str:
        analysis = self._surrogate.analysis
        parts = {
            "processes": analysis.processes,
            "regions": analysis.regions,
            "parameters": analysis.spec.parameters,
        }
        return f"<zgollum.Model {'; '.join(f'{k}: ' + ', '.join(v) for k, v in parts.items())}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # zfit's objects cannot be pickled; a worker makes its own.
        return Model, (self._surrogate, self._source)

    @cached_property
    def _bindings(self) -> Bindings:
        from zgollum.fitting.bindings import Bindings

        return Bindings(self._prediction)

    def _loss(self, dataset: datasets.Dataset) -> Loss:
        from zgollum.fitting.loss import Loss

        return Loss(self._bindings, dataset)

    def _point(self, values: Values | None) -> np.ndarray:
        return self._prediction.parameters.point(values)

    def _simulation(self, source: bool | AnalysisLike) -> Simulation:
        return Simulation(self._prediction, self._source if isinstance(source, bool) else source)

    def _trained_on(self, simulation: Simulation, *, own: bool) -> bool:
        return trained_on(simulation, self._source, own=own)

    def _select(
        self, events: Any, weight: str | None, tree: str | None, *, counts: bool = False
    ) -> dict[str, Selected]:
        if events is None and not self._source.spec.data.files:
            raise DataError("no events are given, and the analysis names none under data.files")
        if not isinstance(weight, str | int | float | None):
            raise InputError("weight must be an expression, such as the name of a column")
        sample = self._source.observed(
            events, weight=None if weight is None else str(weight), tree=tree
        )
        selected = EventStream(self._source, self._surrogate.classifiers).observed(
            sample, counts=counts
        )
        units.warn_of_unlike_features(self._prediction, selected)
        return selected

    def _observe(
        self, events: Any, weight: str | None, tree: str | None, binned: bool | float
    ) -> datasets.Dataset:
        significance = bin_significance(binned)
        dataset = datasets.observe(
            self._prediction, self._select(events, weight, tree, counts=True), significance
        )
        dataset.refuse_unexpected(self._prediction)
        return dataset


def train(
    analysis: AnalysisLike,
    *,
    reuse: Model | PathLike | None = None,
    cache: PathLike | None = None,
    cluster: Any = None,
    progress: bool = True,
) -> Model:
    """Learn the likelihood of an analysis from its simulation.

    Parameters
    ----------
    analysis
        The path of an analysis file, or the same content as a dict.
    reuse
        An earlier model to refine. Networks whose inputs have not changed are kept bit for
        bit; `provenance["notes"]` of the result lists them.
    cache
        A folder for finished tasks, from which an interrupted training goes on.
    cluster
        A Dask client, cluster or scheduler address. The default is this machine's cores.
    """
    from zgollum.training.pipeline import Pipeline
    from zgollum.training.tasks.runner import Runner

    source = Analysis.read(analysis)
    earlier = reuse if isinstance(reuse, Model | None) else load(reuse)
    with nullcontext(THREADS) if cluster is None else Cluster(cluster).connected() as workers:
        runner = Runner(cache, workers, progress=progress)
        return Model(
            Pipeline(source, runner, earlier._surrogate if earlier else None).run(), source
        )


def load(path: PathLike) -> Model:
    """Open a stored model. No code from the file is run."""
    return Model(archive.load(path))


def require_model(given: object) -> None:
    if not isinstance(given, Model):
        raise InputError(
            f"expected a model from zgollum.train or zgollum.load, not {type(given).__name__}"
        )
