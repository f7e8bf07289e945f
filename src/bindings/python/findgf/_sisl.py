"""Devices from sisl's Hamiltonians, as TBtrans understands them. sisl itself is not imported."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ._device import Device, Lead, Spin
from ._errors import InputError

Cell = tuple[int, ...]
Blocks = dict[Cell, Any]
Numbers = NDArray[np.int64]

_NM_IN_AN_ANGSTROM = 0.1
_MISPLACED = 0.05  # Å
_NEGLIGIBLE = 1e-9


@dataclass
class Electrode:
    """One of a device's electrodes, whose atoms are a range of the device's.

    `direction`, as "-a1" or "+c", is the electrode's own lattice vector that points away from the device. `position`
    is its first atom in the device, counted from 0, or if negative its last, counted from -1. `bloch` repeats it
    along its lattice vectors, and `used_atoms` takes only so many atoms of its cell, at the device's side. With `bulk`
    its atoms leave the device. Its levels move by mu - fermi_shift, and its coupling by `v_fraction` of mu.
    """

    hamiltonian: Any
    direction: str
    position: int
    name: str = ""
    mu: float = 0.0
    temperature: float = 300.0
    bloch: Sequence[int] = (1, 1, 1)
    bulk: bool = True
    used_atoms: int | None = None
    fermi_shift: float = 0.0
    v_fraction: float = 0.0
    neglect_principal: bool = False


def _direction_of(electrode: Electrode) -> tuple[int, int]:
    found = re.fullmatch(r"([-+])(?:a([123])|([abc]))", str(electrode.direction).lower())
    if not found:
        raise InputError(
            f"electrode {electrode.name!r} has the direction {electrode.direction!r}; it must be one lattice vector "
            "with its sign, as -a1 or +c"
        )
    return int(found[2]) - 1 if found[2] else "abc".index(found[3]), 1 if found[1] == "+" else -1


def _most_parallel(vector: Any, lattice: Any) -> tuple[int, int]:
    cosines = lattice @ vector / np.linalg.norm(lattice, axis=1)
    axis = int(np.argmax(abs(cosines)))
    return axis, int(np.sign(cosines[axis]))


def periodic_axes(hamiltonian: Any, electrodes: Sequence[Electrode]) -> list[int]:
    """The device's lattice vectors along which no electrode goes on."""
    along = {_most_parallel(each.hamiltonian.cell[_direction_of(each)[0]], hamiltonian.cell)[0] for each in electrodes}
    return [axis for axis in range(3) if axis not in along]


def _spinor(hamiltonian: Any) -> int:
    return 1 if hamiltonian.spin.is_diagonal else 2


def _blocks(hamiltonian: Any, part: int | None) -> Blocks:
    """One spin's H(R), or for None S(R), exactly Hermitian."""
    if part is None:
        wide = hamiltonian.Sk(format="sc:csr")
    else:
        wide = hamiltonian.Hk(format="sc:csr", **({"spin": part} if hamiltonian.spin.is_polarized else {}))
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
            raise InputError(
                f"a Hamiltonian or its overlap is not Hermitian: it is off by {off:.2g} in the cell {cell}"
            )
        blocks[cell] = (blocks[cell] + blocks[opposite].conj().T) / 2
        blocks[opposite] = sp.csr_array(blocks[cell].conj().T)
    return {cell: block for cell, block in blocks.items() if block.nnz or not any(cell)}


def _orbitals(hamiltonian: Any, atoms: Numbers) -> Numbers:
    firsts = hamiltonian.geometry.firsto * _spinor(hamiltonian)
    return np.concatenate([np.zeros(0, int), *(np.arange(firsts[atom], firsts[atom + 1]) for atom in atoms)])


def _picker(rows: Numbers, cols: Numbers, shape: tuple[int, int]) -> Any:
    return sp.csr_array((np.ones(len(rows)), (rows, cols)), shape=shape)


def _added(blocks: Blocks, factor: float, more: Blocks) -> Blocks:
    total = dict(blocks)
    for cell, block in more.items() if factor else ():
        total[cell] = total[cell] + factor * block if cell in total else factor * block
    return total


class _Attached:
    """An electrode's cell, expanded and matched with the device's atoms."""

    def __init__(self, device: Any, electrode: Electrode, axes: list[int]) -> None:
        self.electrode = electrode
        self.axis, self.sign = _direction_of(electrode)
        own = electrode.hamiltonian
        name = f"electrode {electrode.name!r}"
        if _spinor(own) != _spinor(device) or (own.spin.is_polarized and not device.spin.is_polarized):
            raise InputError(f"{name} and the device must have the same kind of spin")
        used = own.na if electrode.used_atoms is None else electrode.used_atoms
        if not 0 < used <= own.na or (used < own.na and not electrode.bulk):
            raise InputError(f"{name} must use from 1 to {own.na} atoms, and all of them unless it is bulk")
        if len(electrode.bloch) != 3 or min(electrode.bloch) < 1 or electrode.bloch[self.axis] != 1:
            raise InputError(f"{name} needs three Bloch factors of at least 1, with 1 along its direction")
        atoms = np.arange(used) + (0 if self.sign > 0 else own.na - used)
        for axis, count in enumerate(electrode.bloch):
            if count > 1:
                atoms = np.concatenate([atoms + copy * own.na for copy in range(count)])
                own = own.tile(count, axis)
        self.cell = own
        first = electrode.position if electrode.position >= 0 else device.na + electrode.position + 1 - len(atoms)
        if first < 0 or first + len(atoms) > device.na:
            raise InputError(
                f"{name} has {len(atoms)} atoms, which at its position reach beyond the device's {device.na}"
            )
        there, here = device.xyz[first : first + len(atoms)], own.xyz[atoms]
        distances, places = KDTree(there - there.mean(axis=0)).query(here - here.mean(axis=0))
        self.atoms = first + places
        if distances.max() > _MISPLACED or len(set(places)) < len(atoms):
            raise InputError(
                f"{name} does not match the device's atoms {first + 1} to {first + len(atoms)}, counting from 1: "
                f"one is {distances.max():.2g} Å off; check its position and its Bloch factors"
            )
        if np.any(own.geometry.orbitals[atoms] != device.geometry.orbitals[self.atoms]):
            raise InputError(f"{name} has other numbers of orbitals than the device's atoms at its position")
        shape = (device.no * _spinor(device), own.no * _spinor(own))
        self.embedding = _picker(_orbitals(device, self.atoms), _orbitals(own, atoms), shape)
        self._across = np.zeros((2, 3), int)
        for axis in set(range(3)) - {self.axis}:
            match, sign = _most_parallel(own.cell[axis], device.cell)
            if match in axes:
                self._across[axes.index(match), axis] = sign

    def layer(self, part: int | None) -> tuple[Blocks, Blocks]:
        """Within a cell, and to the next one."""
        steps: dict[int, Blocks] = {0: {}, 1: {}}
        for cell, block in _blocks(self.cell, part).items():
            step = cell[self.axis] * self.sign
            if step > 1 and abs(block).max() > _NEGLIGIBLE and not self.electrode.neglect_principal:
                raise InputError(
                    f"electrode {self.electrode.name!r} reaches {step} cells, by up to {abs(block).max():.2g}; "
                    "make its cell longer, or neglect that with TBT.Elecs.Neglect.Principal"
                )
            if step in steps:
                steps[step] = _added(steps[step], 1, {tuple(map(int, self._across @ cell)): block})
        return steps[0], steps[1] or {(0, 0): 0 * steps[0][0, 0]}


def from_sisl(
    hamiltonian: Any, electrodes: Sequence[Electrode], *, buffer: Iterable[int] = (), spin: int | None = None
) -> Device:
    """The Device of a sisl Hamiltonian with its electrodes. `buffer` has atoms to delete, counted from 0.

    The device is periodic along those of its lattice vectors that no electrode continues, and k-points go along these
    in order. A collinear magnet has both spins, unless `spin` is 0 or 1.
    """
    if not electrodes or not all(hasattr(each, "Hk") for each in (hamiltonian, *(e.hamiltonian for e in electrodes))):
        raise InputError("from_sisl needs a sisl.Hamiltonian, and at least one Electrode with its own")
    if getattr(hamiltonian.spin, "is_nambu", False):
        raise InputError("Nambu Hamiltonians are not supported")
    axes = periodic_axes(hamiltonian, electrodes)
    attached = [_Attached(hamiltonian, electrode, axes) for electrode in electrodes]
    gone = np.array(sorted(set(buffer)), dtype=int)
    taken = np.concatenate([gone, *(each.atoms for each in attached)])
    if len(set(taken)) < len(taken) or taken.min() < 0 or taken.max() >= hamiltonian.na:
        raise InputError("the buffer and the electrodes must be atoms of the device, and have none in common")
    gone = np.concatenate([gone, *(each.atoms for each in attached if each.electrode.bulk)])
    atoms = np.setdiff1d(np.arange(hamiltonian.na), gone)
    if not len(atoms):
        raise InputError("the electrodes and the buffer leave no atom in the device")
    kept = _orbitals(hamiltonian, atoms)
    size = hamiltonian.no * _spinor(hamiltonian)
    keep = _picker(np.arange(len(kept)), kept, (len(kept), size))
    owner = np.zeros(size, int)
    for number, each in enumerate(attached, 1):
        owner[_orbitals(hamiltonian, each.atoms)] = number

    def device_blocks(part: int | None) -> Blocks:
        """Without what crosses the cell along an electrode, or joins two of them."""
        blocks = {}
        for cell, block in _blocks(hamiltonian, part).items():
            if not any(cell[axis] for axis in range(3) if axis not in axes):
                entries = sp.coo_array(block)
                ends = owner[entries.row], owner[entries.col]
                stays = (ends[0] == ends[1]) | (ends[0] == 0) | (ends[1] == 0)
                where = entries.row[stays], entries.col[stays]
                blocks[(*(cell[axis] for axis in axes), 0, 0)[:2]] = sp.csr_array(
                    (entries.data[stays], where), block.shape
                )
        return blocks

    spins = [0, 1] if hamiltonian.spin.is_polarized and spin is None else [spin or 0]
    overlap = device_blocks(None)
    energies = [device_blocks(part) for part in spins]

    def by_spin(parts: list[Blocks]) -> Any:
        return Spin(*parts) if len(parts) == 2 else parts[0]

    def lead_of(each: _Attached) -> Lead:
        electrode = each.electrode

        def coupling(own: Blocks, onward: Blocks) -> Blocks:
            if electrode.bulk:
                return {cell: keep @ block @ each.embedding for cell, block in own.items()}
            return {cell: keep @ each.embedding @ block for cell, block in onward.items()}

        s00, s01 = each.layer(None)
        shift = electrode.mu - electrode.fermi_shift
        layers = [each.layer(part) for part in spins]
        h00 = [_added(within, shift, s00) for within, _ in layers]
        h01 = [_added(onward, shift, s01) for _, onward in layers]
        moved = [_added(blocks, electrode.v_fraction * electrode.mu, overlap) for blocks in energies]
        couplings = [coupling(own, onward) for own, onward in zip(moved, h01, strict=True)]
        reservoir = electrode.mu, electrode.temperature, electrode.name
        overlaps = () if is_orthogonal else (s00, s01, coupling(overlap, s01))
        return Lead(by_spin(h00), by_spin(h01), by_spin(couplings), *reservoir, *overlaps)

    def inside(blocks: Blocks) -> Blocks:
        return {cell: keep @ block @ keep.T for cell, block in blocks.items()}

    # Files hold an overlap also for an orthogonal basis.
    is_orthogonal = all(
        not abs(block - (0 if any(cell) else 1) * sp.identity(block.shape[0])).max()
        for blocks in (overlap, *(_blocks(each.cell, None) for each in attached))
        for cell, block in blocks.items()
    )
    counts = hamiltonian.geometry.orbitals[atoms] * _spinor(hamiltonian)
    is_one_spin = _spinor(hamiltonian) == 2 or (hamiltonian.spin.is_polarized and spin is not None)
    return Device(
        by_spin([inside(blocks) for blocks in energies]),
        [lead_of(each) for each in attached],
        None if is_orthogonal else inside(overlap),
        np.repeat(hamiltonian.xyz[atoms], counts, axis=0) * _NM_IN_AN_ANGSTROM,
        spin_degeneracy=1 if is_one_spin else 2,
    )
