"""A trained model, and the ways to get one."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from zgollum._util.files import PathLike
from zgollum._util.parallel import THREADS, Cluster
from zgollum._util.warning import warn
from zgollum.analysis.resolved import Analysis, AnalysisLike
from zgollum.errors import FitWarning, InputError, ModelError
from zgollum.likelihood.combination import Combination, SimulationLike, Values
from zgollum.likelihood.component import Component
from zgollum.likelihood.observed import describe_events
from zgollum.likelihood.parameters import Parameters
from zgollum.likelihood.prediction import Prediction
from zgollum.likelihood.shared_parameters import Bounds
from zgollum.likelihood.sum import Likelihood
from zgollum.likelihood.terms.constraint import Constraint
from zgollum.surrogate import archive
from zgollum.surrogate.content import Combined, Surrogate
from zgollum.surrogate.linear import linear_surrogate

if TYPE_CHECKING:
    import pandas as pd

    from zgollum.bridge.bindings import Bindings
    from zgollum.bridge.loss import Loss


Text = str | Mapping[str, str] | None


class Model:
    """The learned likelihood of an analysis. `train` and `load` return one.

    Wherever a method takes `values` or a `truth`, parameters that it does not name are nominal.

    A model from `combine` takes `events`, `weight`, `tree` and `simulation` as dicts by component,
    or one value for all. Its regions have names such as `run1.signal`.

    Examples
    --------
    >>> list(model.parameters)
    ['mu', 'top_rate', 'lumi', 'shift', 'tilt']
    >>> model.parameters["top_rate"].floating = False
    >>> zgollum.fit(model.loss(data)).values["top_rate"]
    1.0
    """

    def __init__(
        self, content: Surrogate | Combined | Combination, source: Analysis | None = None
    ) -> None:
        self._content = (
            content if isinstance(content, Combination) else Combination.of(content, source)
        )

    def save(self, path: PathLike) -> None:
        """Write the model as one file. An existing one is replaced only once that is complete.

        The bounds of its `parameters` are kept as they are now. Their values, and which of them
        float, belong to a fit, and are not.

        Parameters
        ----------
        path
            The file, by custom with the suffix `.zg`. Missing folders are made.

        Raises
        ------
        ModelError
            If the bounds of a parameter exclude its nominal value.
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> model.save("copy.zg")
        >>> zgollum.load("copy.zg").expected_yields() == model.expected_yields()
        True
        """
        archive.save(Combination(self._content.components, self._bounds()).stored(), path)
        now = parameters_now(self)
        if fixed := [name for name, free in zip(now.names, now.free, strict=True) if not free]:
            warn(f"a stored model fixes no parameter; fix {', '.join(fixed)} again", FitWarning)

    @property
    def analysis(self) -> dict[str, Any]:
        """A copy of the analysis, which `train` takes again; of a combination, one a component."""
        return self._by_component([p.analysis.to_json() for p in self._content.predictions])

    @property
    def provenance(self) -> dict[str, Any]:
        """The seed, package versions, checksums of the input files, and notes from training."""
        every = self._content.predictions
        return self._by_component([p.surrogate.provenance.model_dump() for p in every])

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Each parameter as a `zfit.Parameter`. Fits respect their bounds and `floating`."""
        return self._bindings.parameters

    @property
    def pdfs(self) -> dict[str, Any]:
        """The extended zfit PDF of each region whose observed events count."""
        regions = self._content.outline().regions
        seen = (t for t in regions if t.region not in t.prediction.analysis.unread)
        return {term.label: self._bindings.pdf(term) for term in seen}

    @property
    def constraints(self) -> list[Any]:
        """The Gaussian constraint of each lognormal and shape parameter."""
        return list(map(self._bindings.constraint, self._content.likelihood([]).every(Constraint)))

    def data(self, events: Any = None, weight: Text = None, *, tree: Text = None) -> dict[str, Any]:
        """Return each region's zfit data, to go with `pdfs` in zfit's stock losses.

        Parameters
        ----------
        events
            Paths, trees from uproot, a DataFrame, an awkward array or a dict of arrays. The
            default is the data that the analysis names.
        weight
            An expression. Weights count as repeated events; without one, each event counts once.
        tree
            The tree, in files that have several.

        Returns
        -------
        dict
            A zfit data set for each region in `pdfs`.

        Raises
        ------
        DataError
            If the events cannot be read, lack a column, or hold NaN or infinity.

        Examples
        --------
        >>> by_region = model.data(data)
        >>> list(by_region) == list(model.pdfs)
        True
        """
        observed = self._content.observed(events, weight, tree)
        labels = (term.label for term in observed.regions)
        return dict(zip(labels, self._loss(observed).data, strict=True))

    def loss(
        self,
        events: Any = None,
        weight: Text = None,
        *,
        tree: Text = None,
        binned: bool | float = False,
        simulation_uncertainty: bool = False,
    ) -> Loss:
        """Return the negative log-likelihood of observed events, over all regions.

        Parameters
        ----------
        events
            Paths, trees from uproot, a DataFrame, an awkward array or a dict of arrays. The
            default is the data that the analysis names.
        weight
            An expression. Weights count as repeated events; without one, each event counts once.
        tree
            The tree, in files that have several.
        binned
            Use the binned reference likelihood. A number sets the signal significance of a bin.
        simulation_uncertainty
            Return the joint likelihood of the data and the finite simulation. It has the same
            parameters, since the corrections to each process are profiled inside.

        Returns
        -------
        Loss
            For `fit`, `scan`, `limit` and the others, or for any zfit minimizer.

        Raises
        ------
        DataError
            If the events cannot be read, lack a column, or hold NaN or infinity.
        ModelError
            If an imported model lacks what `binned` or `simulation_uncertainty` needs.

        Examples
        --------
        >>> loss = model.loss(data)
        >>> loss
        <zgollum.Loss of signal, sideband, control>
        >>> 0.5 < zgollum.fit(loss).values["mu"] < 2
        True
        """
        return self._loss(
            self._content.observed(events, weight, tree, binned, simulation_uncertainty)
        )

    def asimov(
        self,
        truth: Values | None = None,
        *,
        simulation: SimulationLike = False,
        binned: bool | float = False,
        simulation_uncertainty: bool = False,
    ) -> Loss:
        """Return the loss of the expected data, with auxiliary measurements at `truth`.

        Parameters
        ----------
        truth
            The values of the parameters at which the data are expected.
        simulation
            By default the data come from the learned ratio, so a fit returns `truth` whatever
            the model's faults. True takes the really varied simulation instead, read again
            from its files; an analysis takes that analysis's samples.
        binned, simulation_uncertainty
            As for `loss`.

        Returns
        -------
        Loss
            Its errors, limits and significances are the expected ones.

        Raises
        ------
        InputError
            If `truth` names an unknown parameter.
        ModelError
            If the model was imported, and has no reference events yet; see `attach`.

        Examples
        --------
        >>> round(zgollum.fit(model.asimov({"mu": 1.5})).values["mu"], 2)
        1.5
        """
        return self._loss(self._content.asimov(truth, simulation, binned, simulation_uncertainty))

    def toy(
        self,
        truth: Values | None = None,
        *,
        seed: int | np.random.Generator | None = None,
        redraw_auxiliary: bool = True,
        binned: bool | float = False,
        simulation_uncertainty: bool = False,
    ) -> Loss:
        """Return the loss of one pseudo-experiment, drawn from the model.

        Parameters
        ----------
        truth
            The values of the parameters at which it is drawn.
        seed
            A number or a NumPy generator. Without one, each call draws anew.
        redraw_auxiliary
            Draw the auxiliary measurements around `truth`. Otherwise they stay at zero.
        binned
            As for `loss`.
        simulation_uncertainty
            Return the joint loss, as for `loss`, and draw the simulation anew too.

        Returns
        -------
        Loss
            To be fitted as observed data are. `zgollum.toys` draws and fits many.

        Raises
        ------
        InputError
            If `truth` names an unknown parameter.
        ModelError
            If the model was imported, and has no reference events yet; see `attach`.

        Examples
        --------
        >>> mu = zgollum.fit(model.toy({"mu": 2}, seed=1)).parameters["mu"]
        >>> abs(mu.value - 2) < 4 * mu.error
        True
        """
        outline = self._content.outline(binned).with_simulation(simulation_uncertainty)
        rng = np.random.default_rng(seed)
        return self._loss(
            outline.sampler(outline.point(truth))(rng, rng if redraw_auxiliary else None)
        )

    def linear(self) -> Model:
        """Return a model with only the linear terms of each `polynomial`. Nothing is retrained.

        It has zfit parameters of its own. A `rate` stays as it is written.

        Returns
        -------
        Model
            Without the squares and products of the coefficients.

        Raises
        ------
        ModelError
            If no process has a `polynomial`.

        Examples
        --------
        The weights are 1 + c + c², so the linear model expects 1 + c times the nominal events.

        >>> points = [{"at": {"c": 1}, "weight": 3}, {"at": {"c": -1}, "weight": 1}]
        >>> top = {"files": {"x": [0] * 1000}, "polynomial": {"points": points}}
        >>> eft = zgollum.train({
        ...     "processes": {"top": top},
        ...     "regions": {"all": {"kind": "counting"}},
        ...     "parameters": {"c": {"kind": "poi"}},
        ... }, progress=False)
        >>> [round(own.expected_yields({"c": 2})["all"]["top"]) for own in (eft, eft.linear())]
        [7000, 3000]
        """
        content = self._content
        if not any(p.analysis.coefficients for p in content.predictions):
            raise ModelError("the model has no process with a polynomial, so none to cut off")
        components = [
            Component(Prediction(linear_surrogate(p.surrogate), p.name, p.rename), own.source)
            for own, p in zip(content.components, content.predictions, strict=True)
        ]
        return Model(Combination(components, self._bounds()))

    def expected_yields(self, values: Values | None = None) -> dict[str, dict[str, float]]:
        """Return the expected events, by region and process.

        Parameters
        ----------
        values
            The values of the parameters, such as `fit(loss).values`.

        Returns
        -------
        dict
            For each region, a dict of numbers by process.

        Raises
        ------
        InputError
            If `values` names an unknown parameter.

        Examples
        --------
        >>> nominal, doubled = model.expected_yields(), model.expected_yields({"mu": 2})
        >>> round(doubled["signal"]["sig"] / nominal["signal"]["sig"], 6)
        2.0
        """
        outline, found = self._content.outline(), {}
        for term in outline.regions:
            yields = term.prediction.yields(
                term.region, outline.point(values)[outline.places(term)]
            )
            processes = term.prediction.analysis.processes
            found[term.label] = dict(zip(processes, yields.tolist(), strict=True))
        return found

    def evaluate(
        self, events: Any = None, values: Values | None = None, *, tree: Text = None
    ) -> pd.DataFrame:
        """Return what the model makes of each event that is in a region, indexed by its row.

        Parameters
        ----------
        events
            Paths, trees from uproot, a DataFrame, an awkward array or a dict of arrays. The
            default is the data that the analysis names.
        values
            The values of the parameters, for the column `ratio`.
        tree
            The tree, in files that have several.

        Returns
        -------
        pandas.DataFrame
            Its columns are `region`; `ratio`, the cross-section ratio R of `values` to the
            nominal point; and `fraction_<process>`, each process's nominal share g at the event.

        Raises
        ------
        DataError
            If the events cannot be read, lack a column, or hold NaN or infinity.
        InputError
            If `values` names an unknown parameter.

        Examples
        --------
        Twice the signal raises each event's cross section by the signal's share there, but for the
        averaging over the folds.

        >>> table = model.evaluate(data, {"mu": 2})
        >>> np.allclose(table["ratio"], 1 + table["fraction_sig"], atol=0.05)
        True
        """
        import pandas as pd

        outline, selected = self._content.outline(), self._content.select(events, None, tree)
        theta, tables = outline.point(values), []
        for prediction, by_region in zip(self._content.predictions, selected, strict=True):
            own = theta[outline.function.places(prediction.parameters.names)]
            for name, found in by_region.regions.items():
                columns = describe_events(prediction, name, found, own)
                tables.append(pd.DataFrame(columns, index=pd.Index(found.index, name="row")))
        return pd.concat(tables or [pd.DataFrame()]).sort_index()

    def __repr__(self) -> str:
        every = self._content.predictions
        parts = {
            "processes": dict.fromkeys(name for p in every for name in p.analysis.processes),
            "regions": [p.label(name) for p in every for name in p.analysis.regions],
            "parameters": self._content.declared,
        }
        return f"<zgollum.Model {'; '.join(f'{k}: ' + ', '.join(v) for k, v in parts.items())}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # zfit's objects cannot be pickled; a worker makes its own.
        return Model, (self._content,)

    def _bounds(self) -> Bounds:
        """Return those that differ from the analysis's."""
        declared, now, found = self._content.parameters, parameters_now(self), {}
        for i in np.flatnonzero((now.lower != declared.lower) | (now.upper != declared.upper)):
            low, high = ends = float(now.lower[i]), float(now.upper[i])
            if not (low <= now.nominal[i] <= high and low < high):
                raise ModelError(
                    f"the bounds of {now.names[i]}, {low:g} to {high:g}, can only be kept if they "
                    f"include its nominal value, {now.nominal[i]:g}; widen them"
                )
            found[now.names[i]] = tuple(end if np.isfinite(end) else None for end in ends)
        return self._content.bounds | found  # type: ignore[return-value]

    @cached_property
    def _bindings(self) -> Bindings:
        from zgollum.bridge.bindings import Bindings

        return Bindings(self._content.parameters)

    def _loss(self, likelihood: Likelihood) -> Loss:
        from zgollum.bridge.loss import Loss
        from zgollum.bridge.summands import of_model

        return Loss(of_model(likelihood.terms, self._bindings), self.parameters.values())

    def _by_component(self, items: list[dict[str, Any]]) -> dict[str, Any]:
        names = self._content.names
        return dict(zip(names, items, strict=True)) if names else items[0]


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
    progress
        Show progress bars.

    Returns
    -------
    Model
        It holds all that fits need, so the simulation is not read again.

    Raises
    ------
    AnalysisError
        If the analysis is invalid. `check` lists every problem at once, without training.
    DataError
        If events cannot be read, or do not suit the analysis, as when regions overlap.
    ModelError
        If `reuse` cannot be opened, or is a combination.

    Warns
    -----
    SimulationWarning
        If the simulation is too small for what is asked of it.

    Examples
    --------
    A counting experiment needs no network. This one expects 100 events.

    >>> counting = zgollum.train({
    ...     "processes": {"signal": {"files": {"x": [0] * 10_000}, "weight": 0.01}},
    ...     "regions": {"all": {"kind": "counting"}},
    ...     "parameters": {"mu": {"kind": "poi", "processes": ["signal"]}},
    ... }, progress=False)
    >>> round(zgollum.fit(counting.asimov()).parameters["mu"].error, 2)
    0.1
    """
    from zgollum.training.pipeline import Pipeline
    from zgollum.training.tasks.runner import Runner

    source = Analysis.read(analysis)
    earlier = reuse if isinstance(reuse, Model | None) else load(reuse)
    kept = only_component(earlier, "refined").prediction.surrogate if earlier else None
    with nullcontext(THREADS) if cluster is None else Cluster(cluster).connected() as workers:
        pipeline = Pipeline(source, Runner(cache, workers, progress=progress), kept)
        return Model(pipeline.run(), pipeline.stream.analysis)


def load(path: PathLike) -> Model:
    """Open a stored model. No code from the file is run.

    Parameters
    ----------
    path
        A file from `Model.save` or `zgollum train`, of this release or any earlier one.

    Returns
    -------
    Model
        With its parameters at their nominal values.

    Raises
    ------
    ModelError
        If the file is missing, damaged, no model, or from a later release.

    Examples
    --------
    >>> zgollum.load("model.zg")
    <zgollum.Model processes: sig, bkg, top; regions: signal, sideband, control; ...>
    """
    return Model(archive.load(path))


def content_of(model: Model) -> Combination:
    """Return what a model holds, which needs no zfit."""
    if not isinstance(model, Model):
        raise InputError(
            f"expected a model from zgollum.train or zgollum.load, not {type(model).__name__}"
        )
    return model._content  # noqa: SLF001


def only_component(model: Model, purpose: str) -> Component:
    if (content := content_of(model)).names:
        raise ModelError(
            f"a combination cannot be {purpose}; do that to each of its models, and combine them"
        )
    return content.components[0]


def parameters_now(model: Model) -> Parameters:
    """Return the parameters as the user has left them; those that float start as nominal."""
    declared = content_of(model).parameters
    # Asking for the zfit parameters would make them, and load TensorFlow for nothing.
    if "_bindings" not in vars(model):
        return declared
    from zgollum.bridge.zfit_internals import state_of

    nominal = dict(zip(declared.names, declared.nominal, strict=True))
    now = state_of(list(model.parameters.values()), nominal)
    return replace(now, start=now.clip(np.where(now.free, now.nominal, now.start)))
