"""Where findgf's orbitals and links are in a TBT.nc."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._sisl_blocks import Numbers, adjoint, orbitals_of, spinor
from . import TbtransInput


class Links:
    """The pattern of the orbital currents: both directions of each bond within the region, by supercell."""

    def __init__(self, given: TbtransInput) -> None:
        hamiltonian = given.hamiltonian
        self._axes, self._spinor, self._size = given.axes, spinor(hamiltonian), hamiltonian.no
        self._kept = orbitals_of(hamiltonian, given.junction.atoms)
        self._bonds = [*given.junction.bonds, *given.patterns, *map(adjoint, given.patterns)]
        self.lattice = hamiltonian.geometry.lattice.copy()
        reach = np.abs([cell for blocks in self._bonds for cell in blocks]).max(axis=0)
        if np.any(2 * reach + 1 > self.lattice.nsc):
            self.lattice.set_nsc(np.maximum(2 * reach + 1, self.lattice.nsc))
        self._width = self._size * self.lattice.n_s
        self.are_merged = False
        self._keys = np.zeros(0, np.int64)
        if "link_transmission" not in given.asked:
            return
        is_inside = np.zeros(self._size * self._spinor, bool)
        is_inside[orbitals_of(hamiltonian, given.region)] = True
        keys = []
        for cell, block in (each for blocks in self._bonds for each in blocks.items()):
            rows, cols = block.nonzero()
            inside = is_inside[rows] & is_inside[cols]
            keys.append(self._keys_of(rows[inside], cols[inside], self.lattice.sc_index(list(cell))))
        self._keys = np.unique(np.concatenate(keys))

    def _keys_of(self, rows: Numbers, cols: Numbers, supercells: Any) -> Any:
        return (rows // self._spinor).astype(np.int64) * self._width + supercells * self._size + cols // self._spinor

    @property
    def counts(self) -> Any:
        """Of each orbital's row."""
        return np.bincount(self._keys // self._width, minlength=self._size)

    @property
    def columns(self) -> Any:
        return self._keys % self._width

    def _cells_of(self, rows: Numbers, cols: Numbers, across: Numbers) -> Any:
        """Along a lattice vector with no k-points, a link may stand for several bonds. It gets the strongest."""
        cells = np.zeros((len(rows), 3), int)
        cells[:, self._axes] = across[:, : len(self._axes)]
        known = sorted({cell for blocks in self._bonds for cell in blocks})
        if not np.delete(known, self._axes, axis=1).any():
            return cells
        strongest = np.zeros(len(rows))
        for cell in known:
            (links,) = np.nonzero((cells[:, self._axes] == np.array(cell)[self._axes]).all(axis=1))
            sizes = sp.csr_matrix(sum(abs(blocks[cell]) for blocks in self._bonds if cell in blocks))
            size = np.asarray(sizes[rows[links], cols[links]]).ravel() if len(links) else np.zeros(0)
            self.are_merged |= bool(np.any(size * strongest[links]))
            cells[links[size > strongest[links]]] = cell
            strongest[links] = np.maximum(size, strongest[links])
        return cells

    def spreading(self, link_from: Numbers, link_to: Numbers, link_cell: Numbers) -> Any:
        """The matrix that takes a run's links to the pattern."""
        rows, cols = self._kept[link_from], self._kept[link_to]
        cells = self._cells_of(rows, cols, link_cell)
        there = self._keys_of(rows, cols, self.lattice.sc_index(cells))
        back = self._keys_of(cols, rows, self.lattice.sc_index(-cells))
        places = np.searchsorted(self._keys, np.concatenate([there, back]))
        signs = np.repeat([1.0, -1.0], len(rows))
        return sp.csr_array((signs, (places, np.tile(np.arange(len(rows)), 2))), (len(self._keys), len(rows)))
