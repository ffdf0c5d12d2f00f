import numpy as np
import pytest
from scipy.special import expit, log_softmax

from zgollum.training.networks import losses
from zgollum.training.networks.descent import Descent

ROWS, INPUTS, OUTPUTS = 40, 5, 3


def softplus(x):
    return np.logaddexp(0, x) - np.log(2)


def case(name, rng):
    """Return the shape of the inputs, a loss, and the same loss as the textbook has it."""

    def drawn(*shape):
        return rng.uniform(-0.2, 1, shape).astype(np.float32)

    if name == "classes":
        targets, shares = drawn(ROWS, OUTPUTS), np.float32([0.2, 1, 1.8])
        loss = losses.CrossEntropy(targets, shares)
        return (), loss, lambda y: -(targets * log_softmax(y + np.log(shares), axis=1)).sum(1)
    if name == "regression":
        a, b = drawn(ROWS, OUTPUTS), drawn(ROWS, OUTPUTS)
        return (), losses.Regression(a, b), lambda y: (a * (np.cosh(y) - 1) - b * y).sum(1)
    a, b = drawn(ROWS, 2), drawn(ROWS, 2)
    terms = drawn(2, OUTPUTS) if name == "reweighted" else drawn(ROWS, 2, OUTPUTS)

    def paper(y):
        before, after = ((own * terms).sum(-1) for own in (y[:, :1], y[:, -2:]))
        # An event of negative weight counts for the other class.
        each = abs(a) * softplus(np.sign(a) * before) + abs(b) * softplus(-np.sign(b) * after)
        return each.mean(1)

    if name == "reweighted":
        return (1,), losses.Reweighted(terms, a, b), paper
    if name == "diluted":
        share = drawn(ROWS, 3, 1)
        return (3,), losses.Diluted(losses.Moved(terms, a, b), share), lambda y: paper(y * share)
    return (3,), losses.Moved(terms, a, b), paper


@pytest.mark.parametrize("hidden", [[], [7], [9, 4, 6]])
@pytest.mark.parametrize("name", ["classes", "regression", "reweighted", "moved", "diluted"])
def test_the_gradient_is_that_of_the_loss(name, hidden):
    rng = np.random.default_rng(len(hidden))
    copies, loss, direct = case(name, rng)
    inputs = rng.normal(size=(ROWS, *copies, INPUTS)).astype(np.float32)
    scale, bound = np.array([0.5, 1, 2]), np.array([3, 2, 4])
    network = Descent([INPUTS, *hidden, OUTPUTS], scale, bound, rng)
    network.weights[:] = network.average[:] = rng.normal(0, 0.6, len(network.weights))

    def each_row(flat):
        values = inputs.astype(float)
        for depth, layer in enumerate(network.layers(flat)):
            values = (values * expit(values) if depth else values) @ layer[:-1] + layer[-1]
        return direct(bound * np.tanh(values * scale / bound))

    start = network.weights.astype(float)
    assert loss.value(network.outputs(inputs)) == pytest.approx(each_row(start), abs=5e-4)
    steps = 1e-6 * np.eye(len(start))
    wanted = [(each_row(start + h) - each_row(start - h)).mean() / 2e-6 for h in steps]
    network.differentiate(inputs, loss.slope)
    assert network.gradient == pytest.approx(wanted, abs=5e-4)


def test_its_steps_are_those_of_adamw():
    rng = np.random.default_rng(0)
    network = Descent([4, 3, 2], np.ones(2), np.ones(2), rng)
    weights, mean, square = network.weights.astype(float), 0, 0
    for step in range(1, 30):
        network.gradient[:] = slope = rng.normal(0, step / 10, len(weights))
        network.step(0.01, 0.2)
        slope = slope * min(1, 5 / np.linalg.norm(slope))
        mean, square = 0.9 * mean + 0.1 * slope, 0.99 * square + 0.01 * slope**2
        adam = mean / (1 - 0.9**step) / np.sqrt(square / (1 - 0.99**step))
        weights -= 0.01 * (adam + 0.2 * weights)
    assert network.weights == pytest.approx(weights, abs=1e-5)
