"""The sparse factorisation by which a program's states are solved for."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

_LEAST_PIVOT = 1e-12


def factorise(square: sparse.csr_array | sparse.csc_array, pivot_threshold: float = 1.0) -> Any:
    """A `SuperLU`, or None if the matrix is singular, as with a loop of branches that have no reactance."""
    square = sparse.csc_array(square)
    try:
        # Supernodes are for dense factors: here they only slow each solve.
        factors = splu(square, diag_pivot_thresh=pivot_threshold, relax=1, panel_size=1)
    except (RuntimeError, ValueError):
        return None
    sizes = np.maximum.reduceat(np.abs(square.data), square.indptr[:-1])
    return factors if (np.abs(factors.U.diagonal())[factors.perm_c] > _LEAST_PIVOT * sizes).all() else None
