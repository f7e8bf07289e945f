"""TBtrans's dH and dSE files, which may hold a matrix for some energies and some k-points."""

from pathlib import Path
from typing import Any

import numpy as np

from .._device import Reals
from .._errors import InputError
from .._sisl_blocks import Blocks, any_blocks_of
from .values import RYDBERG

_NEAR = 1e-4  # in eV, and in k

# A level with the places of its k-point and of its energy, as far as it has them.
Choice = tuple[int, int, int]


def _place_of(distances: Any) -> int:
    return int(np.argmax(distances < _NEAR)) if np.any(distances < _NEAR) else -1


class DeltaFile:
    """Of its four levels, the highest that has a point counts there alone."""

    def __init__(self, path: Path, device: Any, spins: list[int]) -> None:
        import sisl

        self.name, self._spins = path.name, spins
        try:
            self._file = sisl.io.tbtrans.deltancSileTBtrans(path)
            levels = {int(name[-1]): group for name, group in self._file.groups.items() if name.startswith("LEVEL-")}
            self._kpoints = {k: np.array(group["kpt"]) for k, group in levels.items() if k in (2, 4)}
            self._energies = {k: RYDBERG * np.array(group["E"]) for k, group in levels.items() if k in (3, 4)}
            size = self._file.read_geometry().no
        except Exception as error:
            raise InputError(f"sisl cannot read {path}: {error}") from error
        if size != device.no or not device.spin.is_diagonal:
            raise ValueError(f"{path.name} must have the device's {device.no} orbitals, and the spin must be collinear")
        self._levels = sorted(levels, reverse=True)

    @property
    def has_kpoints(self) -> bool:
        return bool(self._kpoints)

    def choice_at(self, k: Reals, energy: float) -> Choice | None:
        for level in self._levels:
            at_k = _place_of(abs(self._kpoints[level] - k).sum(axis=1)) if level in self._kpoints else 0
            at_energy = _place_of(abs(self._energies[level] - energy)) if level in self._energies else 0
            if min(at_k, at_energy) >= 0:
                return level, at_k, at_energy
        return None

    def _read(self, level: int, at_k: int, at_energy: int) -> Any:
        point = {"k": self._kpoints[level][at_k]} if level in self._kpoints else {}
        point |= {"E": self._energies[level][at_energy]} if level in self._energies else {}
        return self._file.read_delta(**point)

    def blocks(self, choice: Choice) -> list[Blocks]:
        """For each spin."""
        delta = self._read(*choice)
        blocks = [any_blocks_of(delta, spin) for spin in self._spins]
        if any(abs(block.data).max(initial=0) > 1e30 for each in blocks for block in each.values()):
            raise InputError(f"{self.name} lacks a matrix: its level 4 needs one for each k-point at each energy")
        return blocks

    def patterns(self) -> list[Blocks]:
        """A level's matrices all have their entries at the same places."""
        found = []
        for level in self._levels:
            delta = self._read(level, 0, 0)
            stored = delta.tocsr(0)
            stored.data[:] = 1
            found.append(any_blocks_of(type(delta).fromsp(delta.geometry, stored), 0))
        return found
