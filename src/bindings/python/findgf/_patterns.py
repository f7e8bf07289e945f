"""From SciPy and NumPy matrices to the plain arrays that the library takes."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Indices = NDArray[np.int32]
Values = NDArray[np.complex128]
Positions = tuple[Indices, Indices]

LARGEST_SIZE = 2**30 - 1
NOWHERE: Positions = (np.empty(0, np.int32), np.empty(0, np.int32))


def as_csr(matrix: Any, name: str, shape: tuple[int, int] | None = None) -> Any:
    """Sorted and without repeats. The caller's matrix is never changed."""
    if not sp.issparse(matrix):
        matrix = np.asarray(matrix)
    if len(matrix.shape) != 2 or matrix.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be a two-dimensional array of numbers, sparse or dense")
    if shape is not None and matrix.shape != shape:
        raise ValueError(f"{name} has the shape {matrix.shape}, where {shape} is expected")
    if max(matrix.shape) > LARGEST_SIZE:
        raise ValueError(f"{name} has 2^30 or more rows or columns, which is findgf's limit")
    csr = matrix.tocsr() if sp.issparse(matrix) else sp.csr_array(matrix.astype(np.complex128, copy=False))
    if not csr.has_canonical_format:
        csr = csr.copy()
        csr.sum_duplicates()
    return csr


def positions_of(csr: Any) -> Positions:
    return np.repeat(np.arange(csr.shape[0], dtype=np.int32), np.diff(csr.indptr)), csr.indices.astype(np.int32)


def as_values(values: Any) -> Values:
    return np.ascontiguousarray(values, dtype=np.complex128)


class Pattern:
    """The positions that a solver was made for, which later matrices must stay within."""

    def __init__(self, csr: Any, name: str, with_diagonal: bool = False) -> None:
        self.name = name
        self.shape: tuple[int, int] = csr.shape
        structure = sp.csr_array((np.ones(csr.nnz), csr.indices.copy(), csr.indptr.copy()), shape=csr.shape)
        if with_diagonal:
            # SciPy drops the diagonal of E - H at an energy where it is zero.
            rows = np.flatnonzero(np.diff(csr.indptr))
            structure = as_csr(structure + sp.csr_array((np.ones(len(rows)), (rows, rows)), shape=csr.shape), name)
        self._starts = structure.indptr
        self.positions = positions_of(structure)

    def values(self, matrix: Any) -> Values:
        csr = as_csr(matrix, self.name, self.shape)
        if np.array_equal(csr.indptr, self._starts) and np.array_equal(csr.indices, self.positions[1]):
            return as_values(csr.data)
        rows, cols = (indices[csr.data != 0] for indices in positions_of(csr))
        known = np.append(self._keys(*self.positions), np.iinfo(np.int64).max)
        keys = self._keys(rows, cols)
        places = np.searchsorted(known, keys)
        strays = np.flatnonzero(known[places] != keys)
        if len(strays):
            where = f"({rows[strays[0]]}, {cols[strays[0]]})"
            raise ValueError(f"{self.name} has an entry at {where}, outside the pattern that the Solver was made with")
        values = np.zeros(len(known) - 1, np.complex128)
        values[places] = csr.data[csr.data != 0]
        return values

    def _keys(self, rows: Indices, cols: Indices) -> NDArray[np.int64]:
        return np.add(rows.astype(np.int64) * self.shape[1], cols, dtype=np.int64)
