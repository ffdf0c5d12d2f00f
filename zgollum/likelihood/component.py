"""One trained analysis, with the way to its events."""

from dataclasses import dataclass
from typing import Any

from zgollum._util.parallel import Cluster
from zgollum._util.warning import warn
from zgollum.analysis.resolved import Analysis, AnalysisLike
from zgollum.errors import DataError, DataWarning, InputError
from zgollum.events.selection import Selected
from zgollum.events.stream import EventStream
from zgollum.likelihood.drawing.from_simulation import Simulation
from zgollum.likelihood.drawing.training_events import trained_on
from zgollum.likelihood.feature_ranges import warn_of_unlike_features
from zgollum.likelihood.prediction import Prediction


def unread_regions(prediction: Prediction) -> list[str]:
    unread = prediction.analysis.unread.items()
    return [f"{prediction.label(n)} {why}, so the likelihood leaves it out" for n, why in unread]


@dataclass(frozen=True)
class Observed:
    regions: dict[str, Selected]
    # The name and the first row of each file.
    files: list[tuple[str, int]]


@dataclass(frozen=True)
class Component:
    prediction: Prediction
    # In the process that trained it, the analysis still has its tables and functions.
    source: Analysis

    def select(
        self, events: Any, weight: str | None, tree: str | None, *, counts: bool = False
    ) -> Observed:
        if events is None and not self.source.names_data:
            whose = f" for {self.prediction.name}" if self.prediction.name else ""
            raise DataError(
                f"no events are given{whose}, and the analysis names none under data.files"
            )
        self.source.require_observable()
        if not isinstance(weight, str | int | float | None):
            raise InputError("weight must be an expression, such as the name of a column")
        if events is not None and any(own.select for own in self.source.spec.data.samples):
            warn(
                "the cuts of data.samples do not apply to events that are given here, so these "
                "must hold each event once",
                DataWarning,
            )
        samples = self.source.observed(
            events, weight=None if weight is None else str(weight), tree=tree
        )
        stream = EventStream(self.source, self.prediction.surrogate.classifiers)
        files: list[tuple[str, int]] = []
        selected = stream.observed(samples, counts=counts, files=files)
        for note in unread_regions(self.prediction):
            warn(note, DataWarning)
        warn_of_unlike_features(self.prediction, selected)
        return Observed(selected, files)

    def simulation(self, given: bool | AnalysisLike, cluster: Cluster | None = None) -> Simulation:
        """Return its own samples for True, or those of another analysis."""
        own = isinstance(given, bool)
        simulation = Simulation(self.prediction, self.source if isinstance(given, bool) else given)
        if cluster:
            simulation.stream.prepare_on(cluster)
        simulation.trained_on = trained_on(simulation, self.source, own=own)
        return simulation
