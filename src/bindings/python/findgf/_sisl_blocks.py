"""sisl's matrices as a sparse block for each lattice vector. sisl itself is not imported."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ._errors import InputError

Cell = tuple[int, ...]
Blocks = dict[Cell, Any]
Numbers = NDArray[np.int64]

NEGLIGIBLE = 1e-9


def spinor(hamiltonian: Any) -> int:
    return 1 if hamiltonian.spin.is_diagonal else 2


def blocks_of(hamiltonian: Any, part: int | None, name: str = "a Hamiltonian or its overlap") -> Blocks:
    """One spin's H(R), or for None S(R), exactly Hermitian."""
    if part is None:
        wide = hamiltonian.Sk(format="sc:csr")
    else:
        wide = hamiltonian.Pk(format="sc:csr", **({"spin": part} if hamiltonian.spin.is_polarized else {}))
    size = wide.shape[0]
    wide = sp.csc_array(wide.astype(np.result_type(wide.dtype, float)))
    wide.eliminate_zeros()
    blocks = {
        tuple(map(int, cell)): sp.csr_array(wide[:, k * size : (k + 1) * size])
        for k, cell in enumerate(hamiltonian.geometry.lattice.sc_off)
        if (k + 1) * size <= wide.shape[1]
    }
    scale = abs(wide).max() if wide.nnz else 0
    for cell in [cell for cell in blocks if cell >= (0, 0, 0)]:
        opposite = tuple(-steps for steps in cell)
        if (off := abs(blocks[cell] - blocks[opposite].conj().T).max()) > 1e-3 * scale:
            raise InputError(f"{name} is not Hermitian: it is off by {off:.2g} in the cell {cell}")
        blocks[cell] = (blocks[cell] + blocks[opposite].conj().T) / 2
        blocks[opposite] = sp.csr_array(blocks[cell].conj().T)
    return {cell: block for cell, block in blocks.items() if block.nnz or not any(cell)}


def orbitals_of(hamiltonian: Any, atoms: Numbers) -> Numbers:
    firsts = hamiltonian.geometry.firsto * spinor(hamiltonian)
    return np.concatenate([np.zeros(0, int), *(np.arange(firsts[atom], firsts[atom + 1]) for atom in atoms)])


def picker(rows: Numbers, cols: Numbers, shape: tuple[int, int]) -> Any:
    return sp.csr_array((np.ones(len(rows)), (rows, cols)), shape=shape)


def added(blocks: Blocks, factor: float, more: Blocks) -> Blocks:
    total = dict(blocks)
    for cell, block in more.items() if factor else ():
        total[cell] = total[cell] + factor * block if cell in total else factor * block
    return total


def largest(blocks: Blocks) -> float:
    return max((float(abs(block).max()) for block in blocks.values() if block.nnz), default=0.0)


def folded(blocks: Blocks, axes: list[int]) -> Blocks:
    """For at most two lattice vectors, at k = 0 along the others."""
    total: Blocks = {}
    for cell, block in blocks.items():
        key = (*(cell[axis] for axis in axes), 0, 0)[:2]
        total[key] = total[key] + block if key in total else block
    return total


def chosen(blocks: Blocks, stays: Callable[[Cell, Numbers, Numbers], Any]) -> Blocks:
    """The entries for which stays(cell, rows, columns) holds. The home cell is kept even if it has none."""
    left = {}
    for cell, block in blocks.items():
        entries = sp.coo_array(block)
        kept = stays(cell, entries.row, entries.col)
        if kept.any() or not any(cell):
            left[cell] = sp.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), block.shape)
    return left
