import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from zgollum.errors import InputError
from zgollum.fair_huc.scoring import draw_truth, score


@pytest.mark.parametrize(
    ("covered", "penalty"),
    [
        # Of 100 toys, one standard deviation is 4.65425 and the band is 58.9615 to 77.5785.
        (59, 1),
        (68, 1),
        (77, 1),
        (50, 1 + ((58.9615 - 50) / 4.65425) ** 4),
        (90, 1 + ((90 - 77.5785) / 4.65425) ** 3),
    ],
)
def test_score_matches_worked_examples(covered, penalty):
    truth = np.where(np.arange(100) < covered, 1.0, 2.0)
    result = score(np.full(100, 0.8), np.full(100, 1.2), truth)
    assert result == pytest.approx(-math.log(0.401 * penalty), abs=1e-4)


def test_honest_intervals_score_best():
    estimate = np.random.default_rng(0).normal(1, 0.2, 2000)
    narrow, honest, wide = (score(estimate - h, estimate + h, 1) for h in (0.15, 0.2, 0.25))
    assert honest > max(narrow, wide)


def test_an_interval_includes_its_ends():
    assert score([1] * 3, [2] * 3, [1, 2, 3]) == pytest.approx(-math.log(1.001))
    assert score([1] * 30, [2] * 30, [1, 2, 3] * 10) == pytest.approx(-math.log(1.001))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], [], []), "not empty"),
        (([0, 0], [1], [1, 1]), "2, 1 and 2 values"),
        (([0, 0], [1, np.nan], 1), "high is nan at position 1"),
        (([0, 2], [1, 1], 1), "low exceeds high at position 1"),
        ((["a"], [1], 1), "low is not numeric"),
        (([[0]], [1], 1), "shape"),
    ],
)
def test_bad_intervals_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        score(*arguments)


def test_truths_follow_the_priors():
    rng = np.random.default_rng(0)
    draws = pd.DataFrame([draw_truth(rng) for _ in range(5000)])
    assert list(draws) == ["mu", "nu_bkg", "nu_tt", "nu_diboson", "nu_tes", "nu_jes", "nu_met"]
    met = draws["nu_met"]
    uniforms = [
        (draws["mu"] - 0.1) / 2.9,
        stats.norm(1, 0.001).cdf(1.001 ** draws["nu_bkg"]),
        stats.norm(1, 0.02).cdf(1.02 ** draws["nu_tt"]),
        stats.norm(1, 0.25).cdf(1.25 ** draws["nu_diboson"]),
        stats.norm.cdf(draws["nu_tes"]),
        stats.norm.cdf(draws["nu_jes"]),
        stats.lognorm(1).cdf(met[met < 5]) / stats.lognorm(1).cdf(5),
    ]
    assert min(stats.kstest(values, "uniform").pvalue for values in uniforms) > 1e-4
    assert (met == 5).mean() == pytest.approx(stats.lognorm(1).sf(5), abs=0.012)


class Extreme:
    """A generator whose normal numbers are all the same far outlier."""

    def __init__(self, sigmas):
        self.sigmas = sigmas

    def normal(self, mean=0, width=1):
        return mean + self.sigmas * width

    uniform = lognormal = staticmethod(max)


def test_outliers_are_clipped_and_stay_finite():
    low, high = draw_truth(Extreme(-50)), draw_truth(Extreme(50))
    assert low["nu_diboson"] == low["nu_tt"] == low["nu_tes"] == -10
    assert 1.25 ** high["nu_diboson"] == pytest.approx(2)
    assert 1.02 ** high["nu_tt"] == pytest.approx(1.2)
    assert high["nu_jes"] == 10
