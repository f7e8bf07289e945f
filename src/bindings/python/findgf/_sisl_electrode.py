"""An electrode from sisl, and where it lies in a device."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from ._errors import InputError
from ._sisl_blocks import NEGLIGIBLE, Blocks, added, blocks_of, largest, orbitals_of, picker, spinor

_MISPLACED = 0.05  # Å


@dataclass
class Electrode:
    """One of a device's electrodes, whose atoms are a range of the device's.

    `direction`, as "-a1" or "+c", is the electrode's own lattice vector that points away from the device. `position`
    is its first atom in the device, counted from 0, or if negative its last, counted from -1. `bloch` repeats it
    along its lattice vectors, and `used_atoms` takes only so many atoms of its cell, at the device's side. With `bulk`
    its atoms leave the device. Its levels move by mu - fermi_shift, and its coupling by `v_fraction` of mu. The
    spectra take it at E + i * eta.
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
    eta: float = 0.0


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


class Attached:
    """An electrode's cell, expanded and matched with the device's atoms. `warnings` has what looks amiss."""

    def __init__(self, device: Any, electrode: Electrode) -> None:
        self.electrode = electrode
        self.axis, self.sign = _direction_of(electrode)
        own = electrode.hamiltonian
        name = self.name = f"electrode {electrode.name!r}"
        self.warnings: list[str] = []
        if spinor(own) != spinor(device) or (own.spin.is_polarized and not device.spin.is_polarized):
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
        shape = (device.no * spinor(device), own.no * spinor(own))
        self.embedding = picker(orbitals_of(device, self.atoms), orbitals_of(own, atoms), shape)
        self.outward = self.sign * own.cell[self.axis] / np.linalg.norm(own.cell[self.axis])
        self.device_axis = _most_parallel(self.outward, device.cell)[0]
        self._blocks = {part: blocks_of(own, part) for part in (None, *range(1 + own.spin.is_polarized))}
        self._across = np.column_stack([self._in_device_cells(axis, device.cell) for axis in range(3)])
        if used < electrode.hamiltonian.na:
            self._check_used_atoms()

    def _in_device_cells(self, axis: int, lattice: Any) -> Any:
        """One of the electrode's lattice vectors across, which may be of another basis than the device's."""
        if axis == self.axis or not any(cell[axis] for blocks in self._blocks.values() for cell in blocks):
            return np.zeros(3, int)
        vector = self.cell.cell[axis]
        steps = np.rint(np.linalg.solve(lattice.T, vector)).astype(int)
        if np.linalg.norm(steps @ lattice - vector) > _MISPLACED:
            match, sign = _most_parallel(vector, lattice)
            steps = sign * np.eye(3, dtype=int)[match]
            self.warnings.append(
                f"{self.name} is periodic along its lattice vector a{axis + 1}, which with its Bloch factor is no "
                f"lattice vector of the device: it is {np.linalg.norm(steps @ lattice - vector):.2g} Å from "
                f"its a{match + 1}, and is taken for that; check the transverse vectors, and the Bloch factors"
            )
        return steps

    def _check_used_atoms(self) -> None:
        is_unused = np.asarray(self.embedding.sum(axis=0)).ravel() == 0
        onward = self.layer(0)[1]
        if (lost := largest({cell: block @ sp.diags(1.0 * is_unused) for cell, block in onward.items()})) > NEGLIGIBLE:
            self.warnings.append(
                f"{self.name} has too few used-atoms: the cell before it reaches others too, by up to {lost:.2g} eV, "
                "and those bonds are lost; use more atoms"
            )

    def layer(self, part: int | None) -> tuple[Blocks, Blocks]:
        """Within a cell, and to the next one, by the device's lattice vectors."""
        steps: dict[int, Blocks] = {0: {}, 1: {}}
        for cell, block in self._blocks.get(part, self._blocks[0]).items():
            step = cell[self.axis] * self.sign
            if step > 1 and abs(block).max() > NEGLIGIBLE and not self.electrode.neglect_principal:
                raise InputError(
                    f"{self.name} reaches {step} cells, by up to {abs(block).max():.2g}; "
                    "make its cell longer, or neglect that with TBT.Elecs.Neglect.Principal"
                )
            if step in steps:
                steps[step] = added(steps[step], 1, {tuple(map(int, self._across @ cell)): block})
        return steps[0], steps[1] or {(0, 0, 0): 0 * steps[0][0, 0, 0]}
