"""The learned differential cross-section ratio (DCR) of one region."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from zgollum._util.parallel import THREADS, single_threaded_blas
from zgollum._util.stored import Float32, Stored, require
from zgollum.effects.terms import Slot, are_summed
from zgollum.simulation.cells import Cells
from zgollum.simulation.yields import Size
from zgollum.surrogate.calibration import Calibration
from zgollum.surrogate.completion import Completer, Completion
from zgollum.surrogate.inputs import Inputs
from zgollum.surrogate.network import Network, average, prepare, softmax

# Outputs a block: few enough to stay in the cache, and enough to be worth Python's steps.
_BLOCK_OUTPUTS, _LEAST_EVENTS, _MOST_EVENTS = 2**18, 512, 4096
_Index = slice | np.ndarray


class Stage(Stored):
    """A class-balanced classifier of some processes.

    After the first stage, class 0 is the sum of all earlier processes, which makes the paper's
    refined ratio. A stage without networks gives its processes a constant share.
    """

    processes: list[str]
    yields: list[PositiveFloat]
    # For each fold, an ensemble that has not seen that fold.
    networks: list[list[Network]] = []
    signature: str = ""


class Shapes(Stored):
    """A parametric network of one process: a coefficient for each term of some groups.

    Without networks, the slots have only their `offsets`.
    """

    process: str
    slots: list[Slot]
    networks: list[list[Network]] = []
    # By group; a group whose effect is negligible has a signature but no slots.
    signatures: dict[str, str] = {}
    # By nuisance, the share of its noise that stays uncertain; by measured parameter, that kept.
    supported: dict[str, float] = {}


class Ratio(Stored):
    """Features to outputs: a fraction for each process, then a coefficient for each slot."""

    processes: list[str]
    slots: list[Slot]
    folds: int = Field(ge=1, le=100)
    inputs: Inputs | None = None
    stages: list[Stage]
    shapes: list[Shapes] = []
    # The coefficients of the whole yield, which those of the networks add to.
    offsets: Float32
    calibrations: list[list[Calibration]] = []
    # With it, `offsets`, `shapes` and `calibrations` are those of its learned slots.
    completion: Completion | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.offsets.shape == (len(self.learned),), "offsets do not match the slots")
        constants = self.completion.constants if self.completion else self.offsets
        require(constants.shape == (len(self.slots),), "constants do not match the slots")
        require(np.all(np.diff(self.owner) >= 0), "slots are not in the order of the processes")
        return self

    @property
    def learned(self) -> list[Slot]:
        return self.completion.learned if self.completion else self.slots

    @property
    def sizes(self) -> list[Size]:
        converted = self.completion.converted if self.completion else []
        return [(c.process, c.group.name, *c.rule.size) for c in converted if c.rule.size]

    @cached_property
    def summed(self) -> np.ndarray:
        return are_summed([term for _, term in self.slots])

    @cached_property
    def owner(self) -> np.ndarray:
        """The process of each slot."""
        return np.array([self.processes.index(process) for process, _ in self.slots], np.intp)

    @cached_property
    def uncalibrated(self) -> "Ratio":
        """The networks as they were trained, which know nothing of their own fold's events."""
        return self._with(slots=self.learned, completion=None, calibrations=[])

    def completed(self, slots: list[Slot], completion: Completion) -> "Ratio":
        return self._with(slots=slots, completion=completion)

    def _with(self, **changes: object) -> "Ratio":
        return Ratio.model_validate({n: getattr(self, n) for n in Ratio.model_fields} | changes)

    @cached_property
    def _learned_owner(self) -> np.ndarray:
        return np.array([self.processes.index(process) for process, _ in self.learned], np.intp)

    @cached_property
    def _completer(self) -> Completer | None:
        return Completer(self.completion, self.slots) if self.completion else None

    @cached_property
    def _distinct_shapes(self) -> list[tuple[int, list[np.ndarray]]]:
        """Places in `shapes`, with the rows that each adds to. GOLLUM's processes share some."""
        row = {slot: position for position, slot in enumerate(self.learned)}
        found: dict[tuple[str, ...], tuple[int, list[np.ndarray]]] = {}
        for place, shapes in enumerate(self.shapes):
            if key := tuple(network.fingerprint() for own in shapes.networks for network in own):
                rows = np.array([row[slot] for slot in shapes.slots], int)
                found.setdefault(key, (place, []))[1].append(rows)
        return list(found.values())

    def outputs(self, features: np.ndarray, fold: int | np.ndarray) -> np.ndarray:
        """Evaluate events with the networks of one fold, or each with those of its own."""
        return self.placed(features, [fold], None)[0]

    def placed(
        self, features: np.ndarray, folds: Sequence[int | np.ndarray], cells: Cells | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the `outputs` for each of the `folds` side by side, and any cell of each."""
        height, size = len(self.processes) + len(self.slots), features.shape[1]
        outputs = np.empty((height, len(folds), size), np.float32)
        cell = np.zeros((len(folds), size if cells else 0), np.int32)

        def run(copy: int, index: _Index, fold: int) -> None:
            inputs = prepare(self.inputs, features[:, index])
            fractions = self._fractions(inputs, fold)
            if cells:
                cell[copy, index] = cells.place(fractions, fold)
            outputs[:, copy, index] = self._outputs(inputs, fractions, fold)

        for copy, fold in enumerate(folds):
            _in_blocks(partial(run, copy), height, size, fold)
        return outputs.reshape(height, len(folds) * size), cell.ravel()

    def raw_fractions(self, features: np.ndarray, fold: int | np.ndarray) -> np.ndarray:
        """Return the fractions before calibration, the paper's g*."""
        fractions = np.empty((len(self.processes), features.shape[1]), np.float32)

        def run(index: _Index, fold: int) -> None:
            fractions[:, index] = self._fractions(prepare(self.inputs, features[:, index]), fold)

        _in_blocks(run, *fractions.shape, fold)
        return fractions

    def calibrate(self, outputs: np.ndarray, fold: int) -> np.ndarray:
        """Correct the networks' outputs in place."""
        self._calibrate(outputs[: len(self.processes)], outputs[len(self.processes) :], fold)
        return outputs

    def _calibrate(self, fractions: np.ndarray, coefficients: np.ndarray, fold: int) -> None:
        for calibration in self.calibrations[fold] if self.calibrations else ():
            calibration.apply(fractions, coefficients, self._learned_owner)

    def _outputs(self, inputs: np.ndarray, fractions: np.ndarray, fold: int) -> np.ndarray:
        count, size = fractions.shape
        outputs = np.empty((count + len(self.slots), size), np.float32)
        outputs[:count], coefficients = fractions, outputs[count:]
        if self._completer:
            coefficients = np.empty((len(self.offsets), size), np.float32)
        coefficients[:] = self.offsets[:, None]
        for first, users in self._distinct_shapes:
            found = average(self.shapes[first].networks[fold], inputs)
            for rows in users:
                coefficients[rows] += found
        self._calibrate(outputs[:count], coefficients, fold)
        if self._completer:
            self._completer(coefficients, outputs[count:])
        return outputs

    def _fractions(self, inputs: np.ndarray, fold: int) -> np.ndarray:
        fractions = np.zeros((len(self.processes), inputs.shape[1]), np.float32)
        earlier = 0.0
        for stage in self.stages:
            logits = np.log([earlier, *stage.yields][not earlier :], dtype=np.float32)[:, None]
            shares = softmax(
                logits + average(stage.networks[fold], inputs) if stage.networks else logits
            )
            fractions *= shares[0]
            fractions[[self.processes.index(p) for p in stage.processes]] = shares[bool(earlier) :]
            earlier += sum(stage.yields)
        return fractions


class SelectionClassifier(Stored):
    """A classifier that regions cut on. Its outputs are class-balanced: the paper's f."""

    processes: list[str]
    # The processes that it was trained on; the output of any other is zero.
    classes: list[str]
    inputs: Inputs | None = None
    networks: list[Network] = Field(min_length=1)
    signature: str = ""

    def __call__(self, features: np.ndarray) -> np.ndarray:
        outputs = np.zeros((len(self.processes), features.shape[1]), np.float32)
        rows = [self.processes.index(name) for name in self.classes]

        def run(index: _Index, fold: int) -> None:
            inputs = prepare(self.inputs, features[:, index])
            outputs[rows, index] = softmax(average(self.networks, inputs))

        _in_blocks(run, len(rows), features.shape[1], 0)
        return outputs


def _in_blocks(
    run: Callable[[_Index, int], None], rows: int, events: int, fold: int | np.ndarray
) -> None:
    """Call `run` on all threads, for blocks of events that have one fold."""
    most = min(max(_BLOCK_OUTPUTS // max(rows, 1), _LEAST_EVENTS), _MOST_EVENTS)
    blocks: list[tuple[_Index, int]]
    if isinstance(fold, np.ndarray):
        members = {int(k): np.flatnonzero(fold == k) for k in np.unique(fold)}
        blocks = [(own[span], k) for k, own in members.items() for span in _spans(len(own), most)]
    else:
        blocks = [(span, fold) for span in _spans(events, most)]
    with single_threaded_blas():
        THREADS.map(lambda block: run(*block), blocks)


def _spans(events: int, most: int) -> list[slice]:
    """Return an even number of alike blocks, so that threads end together."""
    count = 2 * math.ceil(events / (2 * most))
    size = max(math.ceil(events / max(count, 1)), _LEAST_EVENTS)
    return [slice(start, start + size) for start in range(0, events, size)]
