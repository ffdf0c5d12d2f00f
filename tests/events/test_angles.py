import numpy as np

from zgollum.events import angles

SPECIAL = [0.0, -0.0, 1e-300, 1, -1, np.pi, -np.pi, np.pi / 2, -25, 1e9, 1e308, np.inf, np.nan]


@np.errstate(invalid="ignore")
def test_they_are_numpy_s_to_rounding_wherever_an_event_stands():
    rng = np.random.default_rng(0)
    pairs = np.reshape(np.meshgrid(SPECIAL, SPECIAL), (2, -1))
    y, x = np.c_[pairs, rng.normal(size=(2, 20_000)) * rng.lognormal(0, 2, (2, 20_000))]
    for ours, theirs in (
        (lambda y, x: angles.sine(x), np.sin(x)),
        (lambda y, x: angles.sine(x, cosine=True), np.cos(x)),
        (angles.arctan2, np.arctan2(y, x)),
    ):
        found = ours(y, x)
        np.testing.assert_allclose(found, theirs, rtol=0, atol=2e-15)
        np.testing.assert_array_equal(np.sign(found), np.sign(theirs))
        single = [ours(y[i : i + 1], x[i : i + 1])[0] for i in range(1000)]
        np.testing.assert_array_equal(single, found[:1000])
