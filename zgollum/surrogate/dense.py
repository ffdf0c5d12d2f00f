"""The compiled pass through a network's layers.

A few events at a time go through all layers, so their activations never leave the first cache,
and the weights are laid out once, where BLAS would rearrange them for every product.
Each event has a lane of its own, so its outputs do not depend on the events beside it.
"""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from zgollum._util.compiling import per_event
from zgollum._util.exponential import single_exp

# The sums of this many units for this many events fill the registers of AVX2.
_UNITS, _EVENTS = 6, 16
ACTIVATIONS = ("relu", "silu")


def pack(layers: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights in the order in which `forward` reads them, and the layers' widths."""
    widths, panels = [layers[0].shape[1] - 1], []
    for layer in layers:
        if layer.shape[1] != widths[-1] + 1:
            raise ValueError("a network's layers do not fit together")
        widths.append(len(layer))
        filled = np.pad(np.roll(layer, 1, axis=1), [(0, -len(layer) % _UNITS), (0, 0)])
        panels.append(filled.reshape(-1, _UNITS, layer.shape[1]).transpose(0, 2, 1).ravel())
    return np.concatenate(panels, dtype=np.float32), np.array(widths)


def _plain_units(
    weights: np.ndarray, first: int, inputs: np.ndarray, count: int, outputs: np.ndarray, unit: int
) -> None:
    """Set some outputs from `unit` on. Their biases, then their weights, start at `first`."""
    panel = weights[first : first + (count + 1) * _UNITS].reshape(-1, _UNITS).T
    sums = panel[:, :1] + panel[:, 1:] @ inputs[: count * _EVENTS].reshape(count, _EVENTS)
    outputs[unit * _EVENTS : (unit + _UNITS) * _EVENTS] = sums.ravel()


@intrinsic
def _vector_units(
    _: Any, weights: Any, first: Any, inputs: Any, count: Any, outputs: Any, unit: Any
) -> Any:
    """The same in LLVM's portable vectors, since numba keeps no block of sums in registers."""

    def write(context: Any, builder: Any, signature: Any, given: Any) -> None:
        lanes, whole = ir.VectorType(ir.FloatType(), _EVENTS), given[1].type
        weight, source, target = (
            context.make_array(signature.args[i])(context, builder, given[i]).data
            for i in (0, 2, 4)
        )
        source, target = (builder.bitcast(data, lanes.as_pointer()) for data in (source, target))

        def spread(start: Any, offset: int) -> Any:
            value = builder.load(builder.gep(weight, [builder.add(start, whole(offset))]))
            one = builder.insert_element(lanes(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), _EVENTS)(None))

        sums = [cgutils.alloca_once_value(builder, lanes(None)) for _ in range(_UNITS)]
        with cgutils.for_range(builder, given[3]) as loop:
            values = builder.load(builder.gep(source, [loop.index]), align=4)
            start = builder.add(given[1], builder.mul(loop.index, whole(_UNITS)))
            for i, total in enumerate(sums):
                term = builder.fmul(spread(start, _UNITS + i), values, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for i, total in enumerate(sums):
            place = builder.gep(target, [builder.add(given[5], whole(i))])
            # The bias comes last, so that sums round as those of BLAS and TensorFlow do.
            builder.store(builder.fadd(builder.load(total), spread(given[1], i)), place, align=4)

    return numba.void(weights, numba.intp, inputs, numba.intp, outputs, numba.intp), write


_units = _plain_units if numba.config.DISABLE_JIT else _vector_units


@per_event
def forward(
    weights: np.ndarray,
    widths: np.ndarray,
    activation: int,
    inputs: np.ndarray,
    outputs: np.ndarray,
) -> None:
    """Set the outputs of packed layers. `activation` is a place in `ACTIVATIONS`."""
    room = 0
    for width in widths:
        room = max(room, (width + _UNITS) * _EVENTS)
    values, following = np.zeros(room, np.float32), np.zeros(room, np.float32)
    for start in range(0, inputs.shape[1], _EVENTS):
        # Unsigned, which spares every access a test for a negative index.
        size, offset = np.uint64(min(_EVENTS, inputs.shape[1] - start)), np.uint64(start)
        for row in range(widths[0]):
            for i in range(size):
                values[np.uint64(row * _EVENTS) + i] = inputs[row, offset + i]
        first = 0
        for layer in range(1, len(widths)):
            for unit in range(0, widths[layer], _UNITS):
                _units(weights, first, values, widths[layer - 1], following, unit)
                first += (widths[layer - 1] + 1) * _UNITS
            hidden = widths[layer] * _EVENTS * (layer < len(widths) - 1)
            if activation == 0:
                for j in range(hidden):
                    values[j] = np.float32(0) if following[j] < 0 else following[j]
            else:
                for j in range(hidden):
                    values[j] = following[j] / (np.float32(1) + single_exp(-following[j]))
        for row in range(widths[-1]):
            for i in range(size):
                outputs[row, offset + i] = following[np.uint64(row * _EVENTS) + i]


@per_event
def broken_lines(
    knots: np.ndarray, slopes: np.ndarray, features: np.ndarray, outputs: np.ndarray
) -> None:
    """Add how far each feature's line has risen. Summing all pieces beats a search for one."""
    for row in range(len(knots)):
        for piece in range(slopes.shape[1]):
            low, high, slope = knots[row, piece], knots[row, piece + 1], slopes[row, piece]
            for i in range(features.shape[1]):
                x = features[row, i]
                x = x if x > low else low
                outputs[row, i] += slope * ((x if x < high else high) - low)
