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


def keys_of(positions: Positions, width: int) -> NDArray[np.int64]:
    """Numbers that sort as the positions do, by row and then column."""
    return np.add(positions[0].astype(np.int64) * width, positions[1], dtype=np.int64)


def stored_places(matrix: Any, csr: Any, positions: Positions) -> NDArray[np.intp] | None:
    """Where each of `matrix.data` is among sorted positions; None if that is its own place. `csr` is as_csr() of it."""
    if matrix is csr and csr.nnz == len(positions[0]):
        return None
    stored = (matrix if getattr(matrix, "format", None) in ("csr", "csc", "coo", "bsr") else csr).tocoo()
    places = np.searchsorted(keys_of(positions, csr.shape[1]), keys_of((stored.row, stored.col), csr.shape[1]))
    return None if np.array_equal(places, np.arange(len(positions[0]))) else places


class Pattern:
    """The positions that a solver was made for, which later matrices must stay within."""

    def __init__(self, matrix: Any, csr: Any, name: str, with_diagonal: bool = False) -> None:
        self.name = name
        self.shape: tuple[int, int] = csr.shape
        structure = sp.csr_array((np.ones(csr.nnz), csr.indices.copy(), csr.indptr.copy()), shape=csr.shape)
        if with_diagonal:
            # SciPy drops the diagonal of E - H at an energy where it is zero.
            structure = as_csr(structure + sp.identity(csr.shape[0], format="csr"), name)
        self.positions = positions_of(structure)
        self._stored = stored_places(matrix, csr, self.positions)
        # Most later matrices have the first one's entries, or all of the pattern's.
        self._layouts: list[tuple[Any, Any, NDArray[np.intp] | None]] = [(structure.indptr, structure.indices, None)]
        if structure.nnz > csr.nnz:
            self._layouts.append((csr.indptr.copy(), csr.indices.copy(), stored_places(csr, csr, self.positions)))

    def stored_values(self, data: Any) -> Values:
        """From a plain array in the order of the first matrix's `data`."""
        if sp.issparse(data) or np.asarray(data).dtype.kind not in "biufc":
            raise ValueError(f"{self.name} must be a plain array of numbers; solve takes matrices")
        values, count = as_values(data).reshape(-1), len(self.positions[0])
        expected = count if self._stored is None else len(self._stored)
        if len(values) != expected:
            raise ValueError(f"{self.name} has {len(values)} values, where the Solver was made with {expected}")
        if self._stored is None:
            return values
        sums = np.empty(count, np.complex128)
        sums.real[:], sums.imag[:] = (np.bincount(self._stored, part, count) for part in (values.real, values.imag))
        return sums

    def values(self, matrix: Any) -> Values:
        csr = as_csr(matrix, self.name, self.shape)
        for starts, indices, places in self._layouts:
            if np.array_equal(csr.indptr, starts) and np.array_equal(csr.indices, indices):
                return as_values(csr.data) if places is None else self._spread(csr.data, places)
        rows, cols = (along[csr.data != 0] for along in positions_of(csr))
        known = np.append(keys_of(self.positions, self.shape[1]), np.iinfo(np.int64).max)
        keys = keys_of((rows, cols), self.shape[1])
        places = np.searchsorted(known, keys)
        strays = np.flatnonzero(known[places] != keys)
        if len(strays):
            where = f"({rows[strays[0]]}, {cols[strays[0]]})"
            raise ValueError(f"{self.name} has an entry at {where}, outside the pattern that the Solver was made with")
        return self._spread(csr.data[csr.data != 0], places)

    def _spread(self, data: Any, places: NDArray[np.intp]) -> Values:
        values = np.zeros(len(self.positions[0]), np.complex128)
        values[places] = data
        return values
