import inside
import numpy as np
from scipy.interpolate import NdBSpline

from zgollum.surrogate.ratio import Ratio
from zgollum.training.reference.csi import plan_grids


def test_a_steep_event_does_not_cost_its_region_the_spline():
    slots = [("a", inside.term("nu", "nu"))]
    ratio = Ratio(processes=["a"], slots=slots, folds=1, stages=[], offsets=np.zeros(1))
    outputs = np.array([[1.0], [0.125]], np.float32)
    plan = plan_grids(ratio, lambda: outputs, np.full(1, 30.0), {"nu": (-5.0, 5.0)})
    assert len(plan.grids[0].axes[0]) > 21
    spline, at = plan.grids[0].spline(plan.values[0]), np.linspace(-5, 5, 41)
    found = NdBSpline(tuple(spline.knots), spline.coefficients, spline.degrees)(at[:, None])
    np.testing.assert_allclose(found, 30 * np.expm1(0.125 * at**2), atol=0.004)
