"""Products with matrices that are mostly zeros, as those of many nuisances are."""

import numpy as np

# BLAS multiplies about this many entries, zeros and all, while SciPy multiplies one.
_SPEED_RATIO = 12
_LEAST_SIZE = 4000


class MostlyZeros:
    """A matrix as its well-filled columns, for BLAS, and a sparse rest."""

    def __init__(self, matrix: np.ndarray) -> None:
        filled = np.count_nonzero(matrix, axis=0) * _SPEED_RATIO > len(matrix)
        self._columns = np.flatnonzero(filled | (matrix.size < _LEAST_SIZE))
        self._dense, rest = matrix[:, self._columns], matrix.copy()
        rest[:, self._columns] = 0
        self._sparse = None
        if len(self._columns) < matrix.shape[1]:
            from scipy.sparse import csr_array

            self._sparse = csr_array(rest)

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        if self._sparse is None:
            return self._dense @ values
        product = self._sparse @ values
        if len(self._columns):
            product += self._dense @ values[self._columns]
        return product
