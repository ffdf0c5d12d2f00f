import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.special import ndtr

from zgollum.training.features import fit_inputs


def test_features_of_any_shape_become_the_gaussians_behind_them():
    z = np.random.default_rng(0).normal(size=(4, 50_000))
    features = np.float32([np.exp(z[0]), np.sinh(z[1]) * 1e-9, 1e5 + 30 * z[2], ndtr(z[3])])
    found = fit_inputs(features).standardised(features)
    assert np.abs(found - z)[np.abs(z) < 2.5].max() < 0.12


def test_correlated_features_are_drawn_apart():
    z = np.random.default_rng(1).normal(size=(2, 20_000))
    features = np.float32([z[0], 0.9 * z[0] + 0.19**0.5 * z[1]])
    # The variances 1.9 and 0.1 of the two axes become 1.9 / 2.1 and 0.1 / 0.3 of one size.
    along, across = 1.9 / 2.1, 0.1 / 0.3
    found = np.corrcoef(fit_inputs(features)(features))[0, 1]
    assert found == pytest.approx((along - across) / (along + across), abs=0.02)


@pytest.mark.parametrize("share", [0.5, 1e-2, 3e-4])
def test_the_two_values_of_a_flag_stay_apart_however_rare_one_is(share):
    for flag in (np.arange(30_000) < share * 30_000, np.arange(30_000) >= share * 30_000):
        low, high = fit_inputs(np.float32([flag]))(np.float32([[0, 1]]))[0]
        assert high - low > 0.9


@given(
    arrays(
        np.float32,
        st.integers(1, 200),
        elements=st.floats(width=32, allow_nan=False, allow_infinity=False),
    )
)
@settings(max_examples=150, deadline=None, derandomize=True)
def test_any_values_give_finite_inputs_in_their_order(values):
    inputs = fit_inputs(values[None])
    others = np.float32([-3e38, -1, 0, 1, 3e38])
    ordered = np.setdiff1d(np.r_[values, others], [value for _, value, _ in inputs.sentinels])
    found = inputs.standardised(np.float32([ordered]))[0]
    assert np.isfinite(inputs(values[None])).all() and np.abs(found).max() <= 8
    assert np.all(np.diff(found) >= 0)
