import numpy as np
import pytest

from zgollum.surrogate.sparse import MostlyZeros


@pytest.mark.parametrize("shape", [(0, 5), (5, 0), (6, 9), (200, 90)])
@pytest.mark.parametrize("full_columns", [0, 3, 90])
def test_the_product_is_the_dense_one(shape, full_columns):
    rng = np.random.default_rng(0)
    matrix = (rng.normal(size=shape) * (rng.random(shape) < 0.02)).astype(np.float32)
    matrix[:, :full_columns] = 0.5
    values = rng.normal(size=(shape[1], 17)).astype(np.float32)
    found = MostlyZeros(matrix) @ values
    np.testing.assert_allclose(found, matrix @ values, atol=1e-5, strict=True)
