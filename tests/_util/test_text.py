import math
import re
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser

from zgollum._util.text import decimal_places, to_places, with_errors

values = st.floats(-1e30, 1e30)
errors = st.floats(1e-30, 1e30)


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ((0.827, 0.119), "0.83 +- 0.12"),
        ((0.827, 0.354), "0.83 +- 0.35"),
        ((0.827, 0.355), "0.8 +- 0.4"),
        ((0.827, 0.949), "0.8 +- 0.9"),
        ((0.827, 0.950), "0.8 +- 1.0"),
        ((0.827, 0.9999), "0.8 +- 1.0"),
        ((1234567, 5678), "1235000 +- 6000"),
        ((-0.001, 0.2), "0.00 +- 0.20"),
        ((1.234e-9, 4e-11), "1.23e-9 +- 0.04e-9"),
        ((1.0, (0.12, 0.2)), "1.00 +0.20 -0.12"),
        ((1.0, (0.1201, 0.1199)), "1.00 +- 0.12"),
        ((1.0, (0.0, math.inf)), "1 +inf -0"),
        ((1.0, 0.52, 0.03, None, 1e-9), "1.00 +- 0.52 +- 0.03 +- 0.00"),
        ((np.float64(172.512), np.float32(0.31)), "172.51 +- 0.31"),
        ((math.nan, 0.3), "nan +- 0.30"),
        ((1.23456, 0.0), "1.235 +- 0"),
    ],
)
def test_known_cases(numbers, expected):
    assert with_errors(*numbers) == expected


@given(values, errors)
def test_rounding_moves_a_value_by_little_of_its_error(value, error):
    shown, size = map(Decimal, with_errors(value, error).split(" +- "))
    exact = Decimal(repr(error))
    assert abs(shown - Decimal(repr(value))) <= exact / 7
    assert abs(size - exact) <= exact / 7
    assert shown.as_tuple().exponent == size.as_tuple().exponent
    assert not (shown.is_zero() and shown.is_signed())


@given(errors)
def test_an_error_is_4_to_35_units_of_its_last_place(error):
    assert 3.54 < error * 10.0 ** decimal_places(error) < 35.5


@given(st.lists(errors, min_size=1, max_size=4))
def test_small_errors_add_at_most_one_place(sizes):
    assert 0 <= decimal_places(*sizes) - decimal_places(max(sizes)) <= 1


@given(st.floats(), st.floats())
def test_any_floats_can_be_written_and_read(value, error):
    read = float(to_places(value, decimal_places(error)))
    assert math.isnan(read) == math.isnan(value)


@pytest.mark.parametrize("numbers", [(-1.0, (0.1, 0.2), 0.1), (2e-9, 1e-10, (0, math.inf))])
def test_latex_is_drawn_by_matplotlib(numbers):
    latex = with_errors(*numbers, names=("stat", "syst"), notation="latex")
    assert MathTextParser("path").parse(f"${latex}$").width > 0
    assert not re.search(r"\de|inf\b", latex)
