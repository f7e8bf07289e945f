"""A device's matrices, with their spins and lattice vectors, as the library's lists of entries."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._device import Spin
from ._patterns import as_csr, as_values, positions_of

# Rows, columns, row indices, column indices, values, cells and flavours. The last two may be empty.
Entries = tuple[Any, ...]


def _has_cells(matrix: Any) -> bool:
    return isinstance(matrix, Mapping) and not hasattr(matrix, "shape")


def _cell_of(key: Any, name: str) -> tuple[int, int]:
    cell = np.atleast_1d(key)
    if cell.ndim != 1 or not 1 <= len(cell) <= 2 or cell.dtype.kind not in "iu":
        raise ValueError(f"{name} has the key {key!r}, but a lattice vector across is one or two integers")
    return int(cell[0]), int(cell[1]) if len(cell) > 1 else 0


def entries_of(matrix: Any, name: str) -> Entries | None:
    if matrix is None:
        return None
    shape, pieces = None, []
    for flavour, part in enumerate(matrix) if isinstance(matrix, Spin) else [(-1, matrix)]:
        blocks = {_cell_of(key, name): block for key, block in part.items()} if _has_cells(part) else {(0, 0): part}
        if not blocks:
            raise ValueError(f"{name} has no block")
        for cell, block in blocks.items():
            csr = as_csr(block, name, shape)
            shape = csr.shape
            labels = np.broadcast_to(np.array([*cell, flavour], dtype=np.int32), (csr.nnz, 3))
            pieces.append((*positions_of(csr), as_values(csr.data), labels))
    rows, cols, values, labels = pieces[0] if len(pieces) == 1 else map(np.concatenate, zip(*pieces, strict=True))
    cells: Any = labels[:, :2] if labels[:, :2].any() else []
    return (*(shape or ()), rows, cols, values, cells, labels[:, 2] if isinstance(matrix, Spin) else [])


def matrix_like(model: Any, entries: Entries, flavour: int | None = None) -> Any:
    """The inverse, with the spins and the lattice vectors of `model`."""
    if model is None:
        return None
    if isinstance(model, Spin):
        return Spin(*(matrix_like(part, entries, spin) for spin, part in enumerate(model)))
    *shape, rows, cols, values, cells, flavours = entries
    is_own = np.ones(len(values), bool) if flavour is None else np.asarray(flavours) == flavour
    cells = np.reshape(cells, (-1, 2)) if cells else np.zeros((len(values), 2), int)
    values = values if values.imag.any() else values.real

    def block(cell: tuple[int, int]) -> Any:
        chosen = is_own & (cells == cell).all(axis=1)
        return sp.csr_array((values[chosen], (rows[chosen], cols[chosen])), shape=shape)

    return {key: block(_cell_of(key, "a block")) for key in model} if _has_cells(model) else block((0, 0))
