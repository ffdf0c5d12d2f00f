import math

import pytest

from zgollum._util.roots import crossing


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x - 0.3,
        lambda x: math.exp(-40 * x) - math.exp(-12),
        lambda x: max(-((x / 0.3) ** 8), -1e3) + 1,
        lambda x: 1 if x < 0.3 else -1000,
    ],
)
def test_it_finds_the_zero_of_straight_steep_and_broken_functions(function):
    assert crossing(function, 0, 2, 1e-6) == pytest.approx(0.3, rel=2e-6)
