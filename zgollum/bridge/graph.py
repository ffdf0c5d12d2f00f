"""The kernel's formulas in TensorFlow, for zfit's stock losses and for automatic derivatives."""

from typing import Any

import numpy as np
import tensorflow as tf

from zgollum.kernel.rows import Layout, Rows
from zgollum.likelihood.prediction import Prediction
from zgollum.surrogate.spline import Pieces, Spline


def ratio(layout: Layout, values: Any, outputs: Any) -> Any:
    """Return R for outputs of shape (events, processes + slots)."""
    count = len(layout.starts) - 1
    # The padding of `factors` is -1, which picks this 1.
    padded = tf.concat([values, tf.ones(1, tf.float64)], 0)
    terms = tf.ones(len(layout.slots), tf.float64)
    for column in layout.factors.T:
        terms *= tf.gather(padded, column % padded.shape[0])
    fractions = outputs[:, :count] / tf.reduce_sum(outputs[:, :count], axis=1, keepdims=True)
    # (slots, processes): each slot's term, in the column of its process.
    design, summed = (
        terms[:, None] * np.eye(count)[layout.owner],
        layout.summed[layout.factors[:, :1]],
    )
    coefficients = outputs[:, count : count + len(layout.slots)]
    exponent, change = (
        tf.matmul(coefficients, design * own) for own in (1.0 * ~summed, 1.0 * summed)
    )
    return tf.reduce_sum(values[:count] * fractions * tf.exp(exponent) * (1 + change), axis=1)


def row_yields(rows: Rows, values: Any) -> Any:
    """Return the expected events of each bin or reference event."""
    outputs = tf.cast(tf.constant(rows.outputs.T), tf.float64)
    return ratio(rows.layout, values, outputs) * rows.measure


def unbinned_yield(prediction: Prediction, name: str, values: Any) -> Any:
    region, count = prediction.surrogate.unbinned[name], len(prediction.analysis.processes)
    if region.splines is None:
        return tf.reduce_sum(row_yields(prediction.reference(name), values))
    total = tf.reduce_sum(values[:count] * region.nominal)
    for process, spline in region.splines.items():
        axes = [count + prediction.analysis.variables.index(v) for v in spline.variables]
        rate = values[region.ratio.processes.index(process)]
        total += rate * _spline(spline, [values[axis] for axis in axes])
    return total


def _spline(spline: Spline, point: list[Any]) -> Any:
    block = tf.constant(spline.coefficients)
    for pieces, x in zip(spline.pieces, point, strict=True):
        first, basis = _basis(pieces, x)
        near = tf.gather(block, first + tf.range(pieces.powers.shape[1], dtype=tf.int64))
        block = tf.tensordot(basis, near, 1)
    return block


def _basis(pieces: Pieces, x: Any) -> tuple[Any, Any]:
    span = tf.reduce_sum(tf.cast(x >= pieces.breaks[1:-1], tf.int64))
    low, high = tf.gather(pieces.breaks, span), tf.gather(pieces.breaks, span + 1)
    local = 2 * (x - low) / (high - low) - 1
    return tf.gather(pieces.first, span), _series(tf.gather(pieces.powers, span), local)


def _series(coefficients: Any, x: Any) -> Any:
    """Evaluate each row of `coefficients`, lowest power first."""
    return tf.math.polyval(tf.unstack(coefficients, axis=1)[::-1], x)
