"""The learned differential cross-section ratio (DCR) of one region."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from zgollum._util.parallel import THREADS, single_threaded_blas
from zgollum._util.stored import Float32, Stored, require
from zgollum.effects.terms import Slot, nuisance_of
from zgollum.surrogate.calibration import Calibration
from zgollum.surrogate.cells import Cells
from zgollum.surrogate.conventions import Completer, Completion, Size
from zgollum.surrogate.inputs import Inputs
from zgollum.surrogate.network import Network, average, prepare, softmax

# Outputs a block: few enough to stay in the cache, and enough to be worth Python's steps.
_BLOCK_OUTPUTS, _LEAST_EVENTS, _MOST_EVENTS = 2**18, 512, 4096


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

    Without networks, the slots have only their yield polynomial.
    """

    process: str
    slots: list[Slot]
    networks: list[list[Network]] = []
    # By group; a group whose effect is negligible has a signature but no slots.
    signatures: dict[str, str] = {}
    # By nuisance: the share of the effect learned from an independent sample that is kept.
    supported: dict[str, float] = {}


class Ratio(Stored):
    """Features to outputs: a fraction for each process, then a coefficient for each slot."""

    processes: list[str]
    slots: list[Slot]
    folds: int = Field(ge=1, le=100)
    inputs: Inputs | None = None
    stages: list[Stage]
    shapes: list[Shapes] = []
    # The yield polynomial, which the networks' coefficients add to.
    offsets: Float32
    calibrations: list[list[Calibration]] = []
    # With it, `offsets`, `shapes` and `calibrations` are those of its learned slots.
    completion: Completion | None = None
    # The parameters in which a cross section itself is a polynomial.
    coefficients: list[str] = []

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
        conventions = self.completion.conventions if self.completion else []
        return [convention.size for convention in conventions if convention.yields]

    @cached_property
    def additive(self) -> np.ndarray:
        """Which slots are not in the exponent: a polynomial's, and HistFactory's changes."""
        names = {*self.coefficients, *(name for _, name, *_ in self.sizes)}
        return np.array([nuisance_of(term[0]) in names for _, term in self.slots], bool)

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

    def outputs(
        self,
        features: np.ndarray,
        fold: int | np.ndarray,
        out: np.ndarray | None = None,
        cells: Cells | None = None,
    ) -> np.ndarray:
        """Evaluate events with the networks of one fold, or each with those of its own.

        With `cells`, a last row holds each event's cell.
        """
        height = len(self.processes) + len(self.slots) + (cells is not None)
        return _by_fold(partial(self._outputs, cells), height, features, fold, out)

    def raw_fractions(self, features: np.ndarray, fold: int | np.ndarray) -> np.ndarray:
        """Return the fractions before calibration, the paper's g*."""
        return _by_fold(
            lambda block, k: self._fractions(prepare(self.inputs, block), k),
            len(self.processes),
            features,
            fold,
        )

    def calibrate(self, outputs: np.ndarray, fold: int) -> np.ndarray:
        """Correct the networks' outputs in place."""
        self._calibrate(outputs[: len(self.processes)], outputs[len(self.processes) :], fold)
        return outputs

    def _calibrate(self, fractions: np.ndarray, coefficients: np.ndarray, fold: int) -> None:
        for calibration in self.calibrations[fold] if self.calibrations else ():
            calibration.apply(fractions, coefficients, self._learned_owner)

    def _outputs(self, cells: Cells | None, features: np.ndarray, fold: int) -> np.ndarray:
        padded, count = prepare(self.inputs, features), len(self.processes)
        height = count + len(self.slots)
        outputs = np.empty((height + (cells is not None), features.shape[1]), np.float32)
        fractions, coefficients = outputs[:count], outputs[count:height]
        fractions[:] = self._fractions(padded, fold)
        if cells is not None:
            outputs[height] = cells.place(fractions, fold)
        if self._completer:
            coefficients = np.empty((len(self.offsets), features.shape[1]), np.float32)
        coefficients[:] = self.offsets[:, None]
        for first, users in self._distinct_shapes:
            found = average(self.shapes[first].networks[fold], padded)
            for rows in users:
                coefficients[rows] += found
        self._calibrate(fractions, coefficients, fold)
        if self._completer:
            self._completer(coefficients, outputs[count:height])
        return outputs

    def _fractions(self, padded: np.ndarray, fold: int) -> np.ndarray:
        fractions = np.zeros((len(self.processes), padded.shape[1]), np.float32)
        earlier = 0.0
        for stage in self.stages:
            logits = np.log([earlier, *stage.yields][not earlier :], dtype=np.float32)[:, None]
            shares = softmax(
                logits + average(stage.networks[fold], padded) if stage.networks else logits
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
        outputs[[self.processes.index(name) for name in self.classes]] = _by_fold(
            lambda block, _: softmax(average(self.networks, prepare(self.inputs, block))),
            len(self.classes),
            features,
            0,
        )
        return outputs


def _by_fold(
    function: Callable[[np.ndarray, int], np.ndarray],
    rows: int,
    features: np.ndarray,
    fold: int | np.ndarray,
    out: np.ndarray | None = None,
) -> np.ndarray:
    result = np.empty((rows, features.shape[1]), np.float32) if out is None else out
    most = min(max(_BLOCK_OUTPUTS // max(rows, 1), _LEAST_EVENTS), _MOST_EVENTS)
    blocks: list[tuple[slice | np.ndarray, int]]
    if isinstance(fold, np.ndarray):
        members = {int(k): np.flatnonzero(fold == k) for k in np.unique(fold)}
        blocks = [(own[span], k) for k, own in members.items() for span in _spans(len(own), most)]
    else:
        blocks = [(span, fold) for span in _spans(features.shape[1], most)]

    def run(block: tuple[slice | np.ndarray, int]) -> None:
        result[:, block[0]] = function(features[:, block[0]], block[1])

    with single_threaded_blas():
        THREADS.map(run, blocks)
    return result


def _spans(events: int, most: int) -> list[slice]:
    """Return an even number of alike blocks, so that threads end together."""
    count = 2 * math.ceil(events / (2 * most))
    size = max(math.ceil(events / max(count, 1)), _LEAST_EVENTS)
    return [slice(start, start + size) for start in range(0, events, size)]
