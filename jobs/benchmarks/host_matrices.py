"""Random matrices with the patterns that NEGF codes bring: a weakly damped A, and two skew-Hermitian Sigmas."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy_rgf import Blocks, adjoint
from scipy.spatial import KDTree

DAMPING = 0.02


@dataclass
class Host:
    """A and then the Sigmas as blocks; for atoms also as the CSR matrices that such a host would give findgf."""

    sizes: list[int]
    blocks: list[Blocks]
    sparse: list[Any] | None = None


def _normal(rng: np.random.Generator, *shape: int) -> Any:
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def dense_blocks(sizes: list[int], rows: range | None = None) -> Host:
    """Only the blocks at `rows` of the three lists are made, and they do not depend on which those are."""
    count = len(sizes)
    matrices: list[Blocks] = [([None] * count, [None] * (count - 1), [None] * (count - 1)) for _ in range(3)]
    a = matrices[0]
    for i in range(count) if rows is None else rows:
        rng, n = np.random.default_rng(i), sizes[i]
        for matrix in matrices:
            sign, diagonal, below, above = 1 if matrix is a else -1, *matrix
            own = _normal(rng, n, n) / np.sqrt(6 * n)
            diagonal[i] = own + sign * adjoint(own)
            if i < count - 1:
                below[i] = _normal(rng, sizes[i + 1], n) / np.sqrt(3 * n)
                above[i] = np.ascontiguousarray(sign * adjoint(below[i]))
        a[0][i] = a[0][i] + (0.3 + 1j * (0.5 if i in (0, count - 1) else DAMPING)) * np.eye(n)
    return Host(sizes, matrices)


def strip(width: int, length: int, energies: int) -> Host:
    """A disordered square lattice with a stack of energies, and local Sigmas."""
    rng, one = np.random.default_rng(width), np.eye(width, dtype=complex)
    sweep = np.linspace(-0.8, 0.8, energies)[:, None, None] * one + np.eye(width, k=1) + np.eye(width, k=-1)
    losses = [0.5 if i in (0, length - 1) else DAMPING for i in range(length)]
    diagonal = [sweep + np.diag(1j * loss + rng.uniform(-0.5, 0.5, width)) for loss in losses]
    nothing = [None] * (length - 1)
    sigmas = [([np.diag(1j * rng.random(width)) for _ in losses], nothing, nothing) for _ in range(2)]
    return Host([width] * length, [(diagonal, [one] * (length - 1), [one] * (length - 1)), *sigmas])


def _crystal(basis: list[tuple[float, float, float]], cell: tuple[float, float, float], *counts: int) -> Any:
    return np.array([np.add(corner, atom) * cell for corner in product(*map(range, counts)) for atom in basis])


def silicon(length: int, side: int) -> Any:
    fcc = [(x / 2, y / 2, (x + y) % 2 / 2) for x, y in product(range(2), repeat=2)]
    return _crystal(fcc + [(x + 0.25, y + 0.25, z + 0.25) for x, y, z in fcc], (5.43, 5.43, 5.43), length, side, side)


def graphene(length: int, width: int, rolled: bool = False) -> Any:
    xyz = _crystal([(0, 0, 0), (1 / 3, 0, 0), (1 / 2, 1 / 2, 0), (5 / 6, 1 / 2, 0)], (4.26, 2.46, 0), length, width, 1)
    if rolled:
        turned = np.exp(2j * np.pi * xyz[:, 1] / (2.46 * width)) * 2.46 * width / (2 * np.pi)
        xyz[:, 1], xyz[:, 2] = turned.real, turned.imag
    return xyz


def atoms(xyz: Any, cutoff: float, orbitals: int, *, real: bool = False, local_sigma: bool = False) -> Host:
    """Atoms within the cutoff are coupled. The layers are as thin as RGF allows, and the outer two are contacts."""
    xyz = xyz[np.argsort(np.round(xyz[:, 0], 3), kind="stable")]
    near = KDTree(xyz).query_ball_point(xyz, cutoff)
    ends = [int(np.searchsorted(xyz[:, 0], xyz[0, 0] + (0.1 if local_sigma else 0.8 * cutoff)))]
    while ends[-1] < len(xyz):
        ends.append(1 + max(max(others) for others in near[: ends[-1]]))
    cuts = orbitals * np.array([0, *ends])
    sizes, rng = np.diff(cuts).tolist(), np.random.default_rng(len(xyz))
    pairs = np.array([(i, j) for i, others in enumerate(near) for j in others]).T
    bonds = sp.kron(sp.coo_array((np.ones(pairs.shape[1]), tuple(pairs))), np.ones((orbitals, orbitals)), "csr")
    inner = sp.csr_array((cuts[-2] - cuts[1],) * 2)
    contacts = sp.block_diag([np.ones((sizes[0],) * 2), inner, np.ones((sizes[-1],) * 2)], "csr")

    def random_on(pattern: Any, sign: int, is_real: bool) -> Any:
        m = sp.csr_array(pattern, dtype=complex, copy=True)
        m.data = (rng.standard_normal(m.nnz) + 0j if is_real else _normal(rng, m.nnz)) / np.sqrt(2 * m.nnz / cuts[-1])
        return m + sign * m.conj().T

    losses = sp.diags(0.3 + 1j * (DAMPING + 0.5 * contacts.diagonal()))
    a = sp.csr_array(losses + random_on(bonds, 1, real) + 0.1j * random_on(contacts, 1, real))
    scattered = sp.kron(sp.eye(len(xyz)), np.ones((orbitals, orbitals)), "csr") if local_sigma else bonds
    matrices = [m.sorted_indices() for m in (a, *(random_on(scattered + contacts, -1, False) for _ in range(2)))]

    def blocks_of(m: Any) -> Blocks:
        def block(i: int, j: int) -> Any:
            part = m[cuts[i] : cuts[i + 1], cuts[j] : cuts[j + 1]]
            return part.toarray() if i == j or not local_sigma else part if part.nnz else None

        inside = range(len(sizes) - 1)
        diagonal = [block(i, i) for i in range(len(sizes))]
        return diagonal, [block(i + 1, i) for i in inside], [block(i, i + 1) for i in inside]

    return Host(sizes, [blocks_of(m) for m in matrices], matrices)


HOSTS: dict[str, Callable[[], Host]] = {
    "64 dense blocks of 32": lambda: dense_blocks([32] * 64),
    "32 dense blocks of 128": lambda: dense_blocks([128] * 32),
    "16 dense blocks of 400": lambda: dense_blocks([400] * 16),
    "40 dense blocks of 20 to 150": lambda: dense_blocks(np.random.default_rng(0).integers(20, 151, 40).tolist()),
    "DFT tube": lambda: atoms(graphene(16, 8, rolled=True), 5.0, 13),
    "DFT wire": lambda: atoms(silicon(8, 3), 7.0, 9),
    "DFT wire, symmetric": lambda: atoms(silicon(8, 3), 7.0, 9, real=True),
    "DFT sheet": lambda: atoms(graphene(10, 16), 5.1, 9),
    "sp3d5s* wire": lambda: atoms(silicon(10, 4), 2.4, 10, local_sigma=True),
    "chain of 200, 1000 energies": lambda: strip(1, 200, 1000),
    "strip 2 x 500, 650 energies": lambda: strip(2, 500, 650),
    "strip 4 x 500, 160 energies": lambda: strip(4, 500, 160),
    "strip 8 x 200, 100 energies": lambda: strip(8, 200, 100),
    "strip 16 x 200, 25 energies": lambda: strip(16, 200, 25),
}
