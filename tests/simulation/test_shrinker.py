import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from zgollum.simulation.policy import TODAY
from zgollum.simulation.shrinker import shrink


def by_quadrature(chi2, dimensions):
    """Sum over which blocks are present, and integrate over the noise's share s = u^2 of each."""

    def integral(x, d, power):
        def density(u):
            return (1 - u**2) ** power * u**2 * stats.chi2.pdf(x * u**2, d)

        return integrate.quad(density, 0, 1, points=[min((d / x) ** 0.5, 0.5)])[0]

    blocks, none = list(zip(chi2, dimensions, strict=True)), TODAY.no_effect
    absent = np.array([stats.chi2.pdf(*block) for block in blocks])
    there, *moments = (np.array([integral(*block, n) for block in blocks]) for n in range(3))
    total, found = none * absent.prod(), np.zeros(len(blocks))
    for present in map(np.array, itertools.product([False, True], repeat=len(blocks))):
        chance = (1 - none) * np.where(present, (1 - none) * there, none * absent).prod()
        total, found = total + chance, found + chance * present
    return found / total, *(moments / there)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(0.1, 60), st.integers(1, 20)), min_size=1, max_size=4))
def test_it_follows_from_the_posterior(blocks):
    chi2, dimensions = np.transpose(blocks)
    (chance, real, square), found = by_quadrature(chi2, dimensions), shrink(chi2, dimensions, TODAY)
    missed = chance * (square - 2 * found.kept * real) + found.kept**2
    assert found.uncertain == pytest.approx(chance * real + missed * chi2 / dimensions, rel=1e-4)
    assert found.kept == pytest.approx(np.maximum(2 * chance - 1, 0) * real, abs=1e-5)


def test_extremes_stay_finite():
    shares = shrink([0, 0, np.inf, 1e12, 5], [1, 3000, 2, 3000, 0], TODAY).uncertain
    assert shares[1] < 0.01 and shares[2:] == pytest.approx([1, 1, 0]) and 0 < shares[0] < 0.3
