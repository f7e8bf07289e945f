"""A TBtrans input, as devices and the settings of their runs."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._device import Device, KPoints
from .._errors import InputError
from .._sisl import Junction
from .._sisl_blocks import NEGLIGIBLE, Blocks, Numbers, added, hermitian_and_rest, largest, orbitals_of
from .deltas import Choice, DeltaFile
from .electrodes import atoms_of, electrodes_of
from .fdf import ANY_PROGRAM, TBT_OR_TS, Fdf
from .hamiltonians import Hamiltonians
from .sampling import energies_of, kpoints_of
from .values import Bias, energy, integer

_ASKED_BY = {
    "ldos": ["DOS.Gf"],
    "lead_ldos": ["DOS.A", "DOS.A.All", "Current.Orb"],
    "link_transmission": ["Current.Orb"],
    "bulk_transmission": ["T.Bulk", "T.Out"],
    "reflection": ["T.Out"],
}
_SUMS = {"ldos": "dos", "lead_ldos": "lead_dos"}
_PER_ENERGY = ("ldos", "lead_ldos", "link_transmission")


@dataclass
class Piece:
    """The k-points and the energies, by their places, at which dH and dSE are the same."""

    kpoints: Numbers
    energies: Numbers
    choices: tuple[Choice | None, ...]


class TbtransInput:
    """`overrides` are values by their labels, which come before the file's."""

    def __init__(self, path: Path, overrides: Mapping[str, list[str]]) -> None:
        self.fdf = Fdf(path, overrides)
        with self.naming_faults():
            self._read_junction()
            self.kpoints, self.weights = kpoints_of(self.fdf, self.junction.transport_axis)
            self.energies = energies_of(self.fdf, self._bias)
            self._read_wishes()
            self.patterns = [blocks for file in self._deltas.values() for blocks in file.patterns()]
            sampled = [axis for axis in range(3) if self.kpoints[:, axis].any()]
            self.axes = self.junction.axes_for(sampled, self.patterns)
            self.pieces = self._pieces()

    @contextmanager
    def naming_faults(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (ValueError, IndexError, ZeroDivisionError, OverflowError) as error:
            cause = "a value is missing" if isinstance(error, IndexError) else error
            raise InputError(f"{self.fdf.path}: in {self.fdf.last}, {cause}") from error

    @property
    def ignored(self) -> list[str]:
        """Every option that is not honoured, with the reason where there is more to say."""
        return list(dict.fromkeys(self.fdf.ignored + self.fdf.unasked()))

    def _energy(self, label: str, usual: str, prefixes: tuple[str, ...], **symbols: float) -> float:
        words = self.fdf.words(label, prefixes)
        return energy([usual] if words is None else words, **symbols)

    def _read_junction(self) -> None:
        fdf, files = self.fdf, Hamiltonians(self.fdf)
        voltage = self._energy("Voltage", "0", TBT_OR_TS, v=1)
        self._bias = Bias(voltage, self._energy("ElectronicTemperature", "1.9 mRy", ANY_PROGRAM))
        self.hamiltonian = hamiltonian = files.device(voltage)
        self.buffer = atoms_of(fdf, "Atoms.Buffer", hamiltonian.na, TBT_OR_TS)
        electrodes, self.eta = electrodes_of(fdf, self._bias, files, hamiltonian, self.buffer)
        if (spin := integer(fdf.word("Spin", "0"))) > 2 and hamiltonian.spin.is_polarized:
            raise ValueError(f"there is no spin {spin}")
        if spin > 0 and not hamiltonian.spin.is_polarized:
            fdf.ignored.append(f"{fdf.last}, since the Hamiltonian is no collinear magnet")
        self.junction = Junction(hamiltonian, electrodes, self.buffer, spin - 1 if spin in (1, 2) else None)
        self._deltas = {
            label: DeltaFile(fdf.file(name), hamiltonian, self.junction.spins)
            for label in ("dH", "dSE")
            if (name := fdf.word(label, ""))
        }
        self._warnings = files.warnings

    def _read_wishes(self) -> None:
        fdf, is_alone = self.fdf, len(self.junction.attached) == 1
        self.asked = [
            name
            for name, labels in _ASKED_BY.items()
            if sum(fdf.flag(label, is_alone and label != "Current.Orb") for label in labels)
        ]
        self.eigenvalues = integer(fdf.word("T.Eig", "0"))
        if self.eigenvalues < 0:
            raise ValueError("the number of eigenvalues cannot be negative")
        for label in ("T.All", "Symmetry.TimeReversal"):  # findgf gives all pairs, and looks at the values
            fdf.flag(label)

        count = self.hamiltonian.na
        outside = self.buffer.union(*(each.atoms.tolist() for each in self.junction.attached))
        region = atoms_of(fdf, "Atoms.Device", count, ("TBT.",), range(count)) - outside
        if not region:
            raise ValueError("no atom is left beside the electrodes and the buffer")
        if fdf.flag("Atoms.Device.Connect"):
            region = (region | self._neighbours_of(region)) - outside
        self.region = np.array(sorted(region))

    def _neighbours_of(self, atoms: set[int]) -> set[int]:
        stored = self.hamiltonian.tocsr(0)[self.hamiltonian.geometry.a2o(sorted(atoms), all=True)]
        return set(self.hamiltonian.geometry.o2a(np.unique(stored.indices % self.hamiltonian.no)).tolist())

    def _pieces(self) -> list[Piece]:
        files = self._deltas.values()
        every_k = np.arange(len(self.kpoints))
        shares: dict[tuple[Any, ...], list[int]] = {}
        for place in range(len(every_k) if any(file.has_kpoints for file in files) else 1):
            row = tuple(tuple(file.choice_at(self.kpoints[place], each) for file in files) for each in self.energies)
            shares.setdefault(row, []).append(place)
        pieces = []
        for row, places in shares.items():
            energies: dict[tuple[Choice | None, ...], list[int]] = {}
            for place, choices in enumerate(row):
                energies.setdefault(choices, []).append(place)
            kpoints = np.array(places) if len(shares) > 1 else every_k
            pieces += [Piece(kpoints, np.array(own), choices) for choices, own in energies.items()]
        for place, file in enumerate(files):
            if not any(piece.choices[place] for piece in pieces):
                self._warnings.append(f"{file.name} has none of the run's energies and k-points, and so does nothing")
        return pieces

    def device_of(self, piece: Piece) -> Device:
        additions: list[Blocks] = [{} for _ in self.junction.spins]
        self_energy: list[Blocks] = [{} for _ in self.junction.spins]
        for (label, file), choice in zip(self._deltas.items(), piece.choices, strict=True):
            for spin, blocks in enumerate(file.blocks(choice) if choice else []):
                hermitian, rest = hermitian_and_rest(blocks)
                # TBtrans's orbital currents have dH, and not dSE.
                if label == "dSE" and "link_transmission" in self.asked:
                    hermitian, rest = {}, blocks
                additions[spin] = added(additions[spin], 1, hermitian)
                self_energy[spin] = added(self_energy[spin], 1, rest)
        if max(map(largest, self_energy)) <= NEGLIGIBLE:
            self_energy = []
        device = self.junction.device(self.axes, additions, self_energy)
        device.eta = self.eta
        device.warnings += self._warnings
        return device

    def settings_of(self, piece: Piece, with_sums: bool) -> dict[str, Any]:
        """`with_sums` adds the results that a TBT.nc lacks."""
        points, weights = self.kpoints[piece.kpoints], self.weights[piece.kpoints]
        total = float(weights.sum())
        observables = ["transmission", *(name for name in self.asked if name not in _PER_ENERGY)]
        if with_sums:
            observables += ["transmission_k", *(_SUMS[name] for name in self.asked if name in _SUMS)]
            observables += ["shot_noise"] * (self.eigenvalues > 0)
        reservoirs = {(each.electrode.mu, each.electrode.temperature) for each in self.junction.attached}
        if len(reservoirs) > 1 and len(self.pieces) == 1:
            observables.append("current")
        kept, listed = (orbitals_of(self.hamiltonian, atoms) for atoms in (self.junction.atoms, self.region))
        return {
            "energies": self.energies[piece.energies],
            "kpoints": KPoints(
                points[:, self.axes] if self.axes else points[:, :1] * 0,
                weights,
                1 if abs(total - 1) < 1e-12 else total,
            ),
            "observables": observables,
            "per_energy": [name for name in self.asked if name in _PER_ENERGY],
            "eigenvalues": self.eigenvalues,
            "orbitals": np.searchsorted(kept, listed).tolist() if len(listed) < len(kept) else None,
        }
