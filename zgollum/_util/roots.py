"""Where a function crosses zero. Importing SciPy's solvers takes longer than most limits."""

from collections.abc import Callable

_MOST_STEPS = 200


def crossing(function: Callable[[float], float], low: float, high: float, rtol: float) -> float:
    """Return a zero between two points of opposite sign, by the Illinois method."""
    (far, at_far), (near, at_near) = ((x, function(x)) for x in (low, high))
    if at_far == 0:
        return far
    if at_far * at_near > 0:
        raise ValueError(f"the function has one sign at {low} and {high}")
    for _ in range(_MOST_STEPS):
        if at_near == 0 or abs(near - far) <= rtol * abs(near) + 1e-12:
            break
        x = near - at_near * (near - far) / (at_near - at_far)
        value = function(x)
        # An end that stays counts for half, which makes the steps cross over to it.
        far, at_far = (near, at_near) if value * at_near < 0 else (far, at_far / 2)
        near, at_near = x, value
    return near
