"""Compiling loops with numba."""

import numba

# Sums may be reordered, but NaN and infinity keep their meaning.
compiled = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp", "nsz"}
)
