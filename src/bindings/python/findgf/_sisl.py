"""Devices from sisl's Hamiltonians, as TBtrans understands them. sisl itself is not imported."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._device import SHIFTED_NOTE, Device, Lead, Spin
from ._errors import InputError
from ._sisl_blocks import (
    NEGLIGIBLE,
    Blocks,
    Cell,
    Numbers,
    added,
    blocks_of,
    chosen,
    folded,
    largest,
    orbitals_of,
    picker,
    spinor,
)
from ._sisl_electrode import Attached, Electrode

_NM_IN_AN_ANGSTROM = 0.1
_BUFFER = -1


def _by_spin(parts: list[Blocks]) -> Any:
    return Spin(*parts) if len(parts) == 2 else parts[0]


class Junction:
    """A device with its electrodes, by all three lattice vectors, and without the bonds that TBtrans cuts."""

    def __init__(
        self, hamiltonian: Any, electrodes: Sequence[Electrode], buffer: Iterable[int], spin: int | None
    ) -> None:
        if not electrodes or not all(
            hasattr(each, "Hk") for each in (hamiltonian, *(e.hamiltonian for e in electrodes))
        ):
            raise InputError("from_sisl needs a sisl.Hamiltonian, and at least one Electrode with its own")
        if getattr(hamiltonian.spin, "is_nambu", False):
            raise InputError("Nambu Hamiltonians are not supported")
        self._hamiltonian = hamiltonian
        self.attached = [Attached(hamiltonian, electrode) for electrode in electrodes]
        self._warnings = [text for each in self.attached for text in each.warnings]
        gone = np.array(sorted(set(buffer)), dtype=int)
        taken = np.concatenate([gone, *(each.atoms for each in self.attached)])
        if len(set(taken)) < len(taken) or taken.min() < 0 or taken.max() >= hamiltonian.na:
            raise InputError("the buffer and the electrodes must be atoms of the device, and have none in common")
        # Of each orbital: its electrode's number from 1, or 0 in the device proper.
        self._owner = np.zeros(hamiltonian.no * spinor(hamiltonian), int)
        self._owner[orbitals_of(hamiltonian, gone)] = _BUFFER
        for number, each in enumerate(self.attached, 1):
            self._owner[orbitals_of(hamiltonian, each.atoms)] = number
        gone = np.concatenate([gone, *(each.atoms for each in self.attached if each.electrode.bulk)])
        self.atoms = np.setdiff1d(np.arange(hamiltonian.na), gone)
        if not len(self.atoms):
            raise InputError("the electrodes and the buffer leave no atom in the device")

        self.spins = [0, 1] if hamiltonian.spin.is_polarized and spin is None else [spin or 0]
        self._is_one_spin = spinor(hamiltonian) == 2 or (hamiltonian.spin.is_polarized and spin is not None)
        self._cuts: list[tuple[int, Any]] = []
        self._find_cuts()
        self._overlap, *self._energies = (
            chosen(blocks_of(hamiltonian, part), self._stays) for part in (None, *self.spins)
        )
        self._part_electrodes()
        for number, each in enumerate(self.attached, 1):
            self._check_direction(number, each)

    def _stays(self, cell: Cell, rows: Numbers, cols: Numbers) -> Any:
        stays = (self._owner[rows] != _BUFFER) & (self._owner[cols] != _BUFFER)
        for axis, is_near in self._cuts:
            stays &= ~(is_near[rows] & is_near[cols]) if cell[axis] else True
        return stays

    def _find_cuts(self) -> None:
        """Along an electrode, bonds across the cell's boundary go if both ends are in it or next to it."""
        stored = sp.coo_array(self._hamiltonian.tocsr(0))  # with its zeros, which count
        each_spin = spinor(self._hamiltonian)
        cells, cols = np.divmod(stored.col, self._hamiltonian.no)
        rows, cols = each_spin * stored.row, each_spin * cols
        offsets = self._hamiltonian.geometry.lattice.sc_off[cells]
        stays = (self._owner[rows] != _BUFFER) & (self._owner[cols] != _BUFFER)
        for number, each in enumerate(self.attached, 1):
            is_near = self._owner == number
            for spin in range(each_spin):
                is_near[spin + cols[stays & (self._owner[rows] == number)]] = True
            stays &= ~(is_near[rows] & is_near[cols] & (offsets[:, each.device_axis] != 0))
            self._cuts.append((each.device_axis, is_near))

    def _part_electrodes(self) -> None:
        def joins_two(_: Cell, rows: Numbers, cols: Numbers) -> Any:
            return (self._owner[rows] != self._owner[cols]) & (self._owner[rows] > 0) & (self._owner[cols] > 0)

        lost = chosen(self._energies[0], joins_two)
        if largest(lost) > NEGLIGIBLE:
            joined = np.unique(np.concatenate([self._owner[block.nonzero()[0]] for block in lost.values()]))
            self._warnings.append(
                f"{' and '.join(self.attached[number - 1].name for number in joined)} touch, by bonds of up to "
                f"{largest(lost):.2g} eV, which are left out; make the device between them longer"
            )
        self._overlap, *self._energies = (
            chosen(blocks, lambda *entries: ~joins_two(*entries)) for blocks in (self._overlap, *self._energies)
        )

    def _check_direction(self, number: int, each: Attached) -> None:
        """The bonds from an electrode into the device should go against its direction."""
        hamiltonian = self._hamiltonian
        places = np.repeat(hamiltonian.xyz, hamiltonian.geometry.orbitals * spinor(hamiltonian), axis=0)
        along = whole = 0.0
        inward = chosen(
            self._energies[0], lambda _, rows, cols: (self._owner[rows] == number) & (self._owner[cols] == 0)
        )
        for cell, block in inward.items():
            bonds = sp.coo_array(block)
            steps = places[bonds.col] + np.array(cell) @ hamiltonian.cell - places[bonds.row]
            along += abs(bonds.data) @ steps @ each.outward
            whole += abs(bonds.data) @ np.linalg.norm(steps, axis=1)
        if along > 0.2 * whole:
            self._warnings.append(
                f"{each.name} points into the device: its direction {each.electrode.direction} must lead away from "
                "it, so check the sign"
            )

    @property
    def bonds(self) -> list[Blocks]:
        """S, and each spin's H."""
        return [self._overlap, *self._energies]

    def _left_out(self, additions: Sequence[Blocks], self_energy: Sequence[Blocks]) -> list[str]:
        is_gone = np.isin(self._owner, [k for k, each in enumerate(self.attached, 1) if each.electrode.bulk])
        lost = [chosen(blocks, lambda _, rows, cols: is_gone[rows] & is_gone[cols]) for blocks in additions]
        lost += [chosen(blocks, lambda _, rows, cols: is_gone[rows] | is_gone[cols]) for blocks in self_energy]
        is_lost = any(largest(blocks) > NEGLIGIBLE for blocks in lost)
        return ["what dH or dSE add within a bulk electrode is left out"] * is_lost

    @property
    def transport_axis(self) -> int | None:
        """The lattice vector that two electrodes go along, if there are just those. It has no k-points."""
        axis = self.attached[0].device_axis
        unit = self._hamiltonian.cell[axis] / np.linalg.norm(self._hamiltonian.cell[axis])
        are_along = all(abs(each.outward @ unit) > 1 - 1e-5 for each in self.attached)
        return axis if are_along and len(self.attached) == 2 else None

    def axes_for(self, sampled: Sequence[int], more: Sequence[Blocks] = ()) -> list[int]:
        """The lattice vectors of the k-points: those that no electrode goes along, then others that are periodic.

        They include each of the `sampled` ones that any bond goes along, or any of `more`.
        """
        layers = [blocks for each in self.attached for part in (None, 0) for blocks in each.layer(part)]
        reached = np.any([cell for blocks in (*self.bonds, *layers, *more) for cell in blocks], axis=0)
        free = [axis for axis in range(3) if all(each.device_axis != axis for each in self.attached)]
        usual = (free + [axis for axis in range(3) if reached[axis] and axis not in (*free, self.transport_axis)])[:2]
        needed = [axis for axis in sampled if reached[axis]]
        if len(needed) > 2:
            raise InputError("the device is periodic along all three lattice vectors; k-points can go along two")
        return usual if set(needed) <= set(usual) else needed

    def device(self, axes: list[int], additions: Sequence[Blocks] = (), self_energy: Sequence[Blocks] = ()) -> Device:
        """The last two are for each spin, if any. The `additions` go into H."""
        hamiltonian, owner = self._hamiltonian, self._owner
        kept = orbitals_of(hamiltonian, self.atoms)
        keep = picker(np.arange(len(kept)), kept, (len(kept), len(owner)))
        # An electrode's share of the bias goes to all bonds that it has an end of.
        shifts = np.array([0, *(each.electrode.v_fraction * each.electrode.mu for each in self.attached)])
        moved: Blocks = {}
        for cell, block in self._overlap.items() if shifts.any() else ():
            bonds = sp.coo_array(block)
            bonds.data = bonds.data * shifts[np.maximum(owner[bonds.row], owner[bonds.col])]
            moved[cell] = sp.csr_array(bonds)
        overlap = folded(self._overlap, axes)
        energies = [
            folded(added(added(blocks, 1, more), 1, moved), axes)
            for blocks, more in zip(self._energies, additions or [{}] * len(self.spins), strict=True)
        ]

        # Files hold an overlap also for an orthogonal basis.
        is_orthogonal = all(
            not abs(block - (k == 0 and not any(cell)) * sp.diags(1.0 * is_there)).max()
            for layers, is_there in (
                ([self._overlap], owner != _BUFFER),
                *((each.layer(None), np.ones(each.embedding.shape[1])) for each in self.attached),
            )
            for k, blocks in enumerate(layers)
            for cell, block in blocks.items()
        )

        def lead_of(each: Attached) -> Lead:
            electrode = each.electrode

            def coupling(own: Blocks, onward: Blocks) -> Blocks:
                if electrode.bulk:
                    return {cell: keep @ block @ each.embedding for cell, block in own.items()}
                return {cell: keep @ each.embedding @ block for cell, block in onward.items()}

            (s00, s01), *layers = (
                [folded(blocks, axes) for blocks in each.layer(part)] for part in (None, *self.spins)
            )
            shift = electrode.mu - electrode.fermi_shift
            h00 = [added(within, shift, s00) for within, _ in layers]
            h01 = [added(onward, shift, s01) for _, onward in layers]
            couplings = [coupling(own, onward) for own, onward in zip(energies, h01, strict=True)]
            reservoir = electrode.mu, electrode.temperature, electrode.name
            overlaps = () if is_orthogonal else (s00, s01, coupling(overlap, s01))
            lead = Lead(_by_spin(h00), _by_spin(h01), _by_spin(couplings), *reservoir, *overlaps)
            return replace(lead, eta=electrode.eta)

        def inside(blocks: Blocks) -> Blocks:
            return {cell: block[kept][:, kept] for cell, block in blocks.items()}

        leads = [lead_of(each) for each in self.attached]
        own = [inside(blocks) for blocks in energies]
        layers = [folded(blocks, axes) for each in self.attached for blocks in each.layer(self.spins[0])]
        cells = [cell for blocks in (*own, *layers) for cell, block in blocks.items() if block.count_nonzero()]
        is_periodic = np.any([(0, 0), *cells], axis=0)
        counts = hamiltonian.geometry.orbitals[self.atoms] * spinor(hamiltonian)
        return Device(
            _by_spin(own),
            leads,
            None if is_orthogonal else inside(overlap),
            np.repeat(hamiltonian.xyz[self.atoms], counts, axis=0) * _NM_IN_AN_ANGSTROM,
            spin_degeneracy=1 if self._is_one_spin else 2,
            notes=[SHIFTED_NOTE] * any(each.electrode.mu for each in self.attached),
            lattice=[hamiltonian.cell[axis] * _NM_IN_AN_ANGSTROM * is_periodic[k] for k, axis in enumerate(axes)]
            or None,
            warnings=list(dict.fromkeys(self._warnings + self._left_out(additions, self_energy))),
            self_energy=_by_spin([inside(folded(blocks, axes)) for blocks in self_energy]) if self_energy else None,
        )


def from_sisl(
    hamiltonian: Any, electrodes: Sequence[Electrode], *, buffer: Iterable[int] = (), spin: int | None = None
) -> Device:
    """The Device of a sisl Hamiltonian with its electrodes. `buffer` has atoms to delete, counted from 0.

    Its k-points go along those of its lattice vectors that no electrode continues, in order, and then along any other
    that stays periodic. A collinear magnet has both spins, unless `spin` is 0 or 1.
    """
    junction = Junction(hamiltonian, electrodes, buffer, spin)
    return junction.device(junction.axes_for([]))
