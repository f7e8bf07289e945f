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


def any_blocks_of(hamiltonian: Any, part: int | None) -> Blocks:
    """One spin's H(R), or for None S(R), as they are."""
    if part is None:
        wide = hamiltonian.Sk(format="sc:csr")
    else:
        wide = hamiltonian.Pk(format="sc:csr", **({"spin": part} if hamiltonian.spin.is_polarized else {}))
    size = wide.shape[0]
    wide = sp.csc_array(wide.astype(np.result_type(wide.dtype, float), copy=False))
    wide.eliminate_zeros()
    counts = np.diff(wide.indptr[::size])
    return {
        tuple(map(int, cell)): sp.csr_array(wide[:, k * size : (k + 1) * size])
        for k, (cell, count) in enumerate(zip(hamiltonian.geometry.lattice.sc_off, counts, strict=False))
        if count or not cell.any()
    }


def adjoint(blocks: Blocks) -> Blocks:
    return {tuple(-steps for steps in cell): sp.csr_array(block.conj().T) for cell, block in blocks.items()}


def hermitian_and_rest(blocks: Blocks) -> tuple[Blocks, Blocks]:
    halves = {cell: block / 2 for cell, block in blocks.items()}
    mirrored = adjoint(halves)
    return added(halves, 1, mirrored), added(halves, -1, mirrored)


def blocks_of(hamiltonian: Any, part: int | None) -> Blocks:
    """The same, exactly Hermitian."""
    blocks, rest = hermitian_and_rest(any_blocks_of(hamiltonian, part))
    if (off := 2 * largest(rest)) > 1e-3 * largest(blocks):
        cell = max(rest, key=lambda cell: largest({cell: rest[cell]}))
        raise InputError(f"a Hamiltonian or its overlap is not Hermitian: it is off by {off:.2g} in the cell {cell}")
    return blocks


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
    return max((float(abs(block.data).max()) for block in blocks.values() if block.nnz), default=0.0)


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
        if kept.size and kept.all():
            left[cell] = block
        elif kept.any() or not any(cell):
            left[cell] = sp.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), block.shape)
    return left
