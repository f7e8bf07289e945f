"""Writes a TBT.nc as TBtrans does, in Rydberg and Bohr, and with orbitals and atoms that count from 1."""

import datetime
import itertools
import re
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from scipy import constants

from .._core import version
from .._errors import InputError
from .._sisl_blocks import orbitals_of, spinor
from .._sisl_electrode import Attached
from . import Piece, TbtransInput
from .links import Links
from .values import BOLTZMANN, RYDBERG

_BOHR = constants.physical_constants["Bohr radius"][0] / constants.angstrom
_NUMBERS_AT_ONCE = 4_000_000
# The file's own variables and dimensions.
_TAKEN = {
    *("xyz", "one", "no_u", "na_u", "n_s", "no_d", "n_btd", "na_d", "na_b", "nkpt", "ne", "neig", "nnzs", "lasto"),
    *("cell", "xa", "nsc", "isc_off", "pivot", "btd", "a_dev", "a_buf", "kpt", "wkpt", "E", "eta", "n_col"),
    *("list_col", "DOS"),
}


def require_group_name(electrode: str) -> None:
    if electrode in _TAKEN or not re.fullmatch(r"\w[^/]{0,100}", electrode):
        raise InputError(f"a TBT.nc cannot have an electrode named {electrode!r}; give it another name")


def _put(group: Any, name: str, values: Any, axes: tuple[str, ...], **attributes: str) -> None:
    values = np.asarray(values)
    for axis, length in zip(axes, values.shape, strict=True):
        if axis not in group.dimensions and axis not in ("xyz", "one"):
            group.createDimension(axis, length)
    variable = group.createVariable(name, "i4" if values.dtype.kind in "iu" else "f8", axes)
    variable.setncatts(attributes)
    variable[:] = values


def _put_geometry(group: Any, geometry: Any) -> None:
    group.createDimension("no_u", geometry.no)
    _put(group, "lasto", geometry.lasto + 1, ("na_u",))
    _put(group, "cell", geometry.cell / _BOHR, ("xyz", "xyz"), unit="Bohr")
    _put(group, "xa", geometry.xyz / _BOHR, ("na_u", "xyz"), unit="Bohr")


class TbtFile:
    """Of one spin, which is the `flavour`th of the runs'. `precision` is NumPy's name for the results' type."""

    def __init__(self, path: Path, given: TbtransInput, links: Links, flavour: int, precision: str) -> None:
        self._given, self._links, self._flavour, self._precision = given, links, flavour, precision
        self._spinor = spinor(given.hamiltonian)
        self._file = netCDF4.Dataset(path, "w")
        self._describe_device()
        self._groups = [self._describe(each) for each in given.junction.attached]

    def close(self) -> None:
        if self._file.isopen():
            self._file.close()

    def _orbitals(self, atoms: Any) -> Any:
        return orbitals_of(self._given.hamiltonian, atoms)[:: self._spinor] // self._spinor

    def _describe_device(self) -> None:
        file, given, lattice = self._file, self._given, self._links.lattice
        file.source, file.date = f"findgf {version()}", datetime.date.today().isoformat()
        file.Gamma = str(lattice.n_s == 1).lower()
        if given.hamiltonian.spin.is_polarized:
            file.spin = ("UP", "DOWN")[given.junction.spins[self._flavour]]
        file.createDimension("xyz", 3)
        file.createDimension("one", 1)
        _put_geometry(file, given.hamiltonian.geometry)
        _put(file, "nsc", lattice.nsc, ("xyz",))
        _put(file, "isc_off", lattice.sc_off, ("n_s", "xyz"))
        orbitals = self._orbitals(given.region)
        _put(file, "pivot", orbitals + 1, ("no_d",))
        _put(file, "btd", [len(orbitals)], ("n_btd",))
        _put(file, "a_dev", given.region + 1, ("na_d",))
        if given.buffer:
            _put(file, "a_buf", np.array(sorted(given.buffer)) + 1, ("na_b",))
        _put(file, "kpt", given.kpoints, ("nkpt", "xyz"), unit="b")
        _put(file, "wkpt", given.weights, ("nkpt",))
        _put(file, "E", given.energies / RYDBERG, ("ne",), unit="Ry")
        _put(file, "eta", [given.eta / RYDBERG], ("one",), unit="Ry")
        if given.eigenvalues:
            file.createDimension("neig", given.eigenvalues)
        if "link_transmission" in given.asked:
            _put(file, "n_col", self._links.counts, ("no_u",))
            _put(file, "list_col", self._links.columns + 1, ("nnzs",))

    def _describe(self, attached: Attached) -> Any:
        """findgf folds nothing down, so an electrode's own region is only its atoms."""
        electrode, given = attached.electrode, self._given
        group = self._file.createGroup(electrode.name)
        atoms = np.sort(attached.atoms)
        own = self._orbitals(atoms)
        reached = given.hamiltonian.tocsr(0)[own].indices % given.hamiltonian.no
        touched = np.intersect1d(reached, self._orbitals(given.region))
        _put(group, "a", atoms + 1, ("na",))
        _put(group, "a_down", atoms + 1, ("na_down",))
        _put(group, "pivot", touched + 1, ("no_e",))
        _put(group, "pivot_down", np.concatenate([own, touched]) + 1, ("no_down",))
        _put(group, "btd", [len(own) + len(touched)], ("n_btd",))
        _put(group, "bloch", electrode.bloch, ("xyz",))
        for name, value in ("mu", electrode.mu), ("kT", BOLTZMANN * electrode.temperature), ("eta", electrode.eta):
            _put(group, name, [value / RYDBERG], ("one",), unit="Ry")
        _put_geometry(group, electrode.hamiltonian.geometry)
        return group

    def _copy(self, source: Any, piece: Piece, targets: Any) -> None:
        """targets(values) gives a group, a name, any last axis, and the numbers, for some energies of one k-point."""
        step = max(1, _NUMBERS_AT_ONCE // max(1, int(np.prod(source.shape[3:]))))
        for (own, kpoint), first in itertools.product(enumerate(piece.kpoints), range(0, len(piece.energies), step)):
            energies = piece.energies[first : first + step]
            for group, name, axes, values in targets(np.asarray(source[self._flavour, own, first : first + step])):
                if name not in group.variables:
                    group.createVariable(name, self._precision, ("nkpt", "ne", *axes))
                    group[name].setncatts({"unit": "1/Ry"} if name.endswith("DOS") else {})
                group[name][kpoint, energies] = values

    def take(self, piece: Piece, results: Any) -> None:
        """From a run's results.h5."""
        groups, asked, by_kpoint = list(enumerate(self._groups)), self._given.asked, results["by_kpoint"]

        def for_pairs(ending: str, *axes: str) -> Any:
            return lambda values: (
                (group, f"{other.name}.{ending}", axes, values[:, to, own])
                for (own, group), (to, other) in itertools.permutations(groups, 2)
            )

        def per_rydberg(values: Any) -> Any:
            return RYDBERG * values.reshape(len(values), -1, self._spinor).sum(axis=2)

        targets = {
            "transmission": for_pairs("T"),
            "transmission_eigenvalues": for_pairs("T.Eig", "neig"),
            "bulk_transmission": lambda values: ((group, "T", (), values[:, k]) for k, group in groups),
            "ldos": lambda values: [(self._file, "DOS", ("no_d",), per_rydberg(values))],
            "lead_ldos": lambda values: ((group, "ADOS", ("no_d",), per_rydberg(values[:, k])) for k, group in groups),
        }
        if "link_transmission" in asked:
            spreading = self._links.spreading(*(np.asarray(results[f"link_{end}"]) for end in ("from", "to", "cell")))
            targets["link_transmission"] = lambda values: (
                (group, "J", ("nnzs",), (spreading @ values[:, k].T).T) for k, group in groups
            )
        for name in targets.keys() & by_kpoint.variables.keys():
            self._copy(by_kpoint[name], piece, targets[name])
        if "reflection" in asked:
            # Only the difference of TBtrans's two terms has a meaning, and it is what does not come back.
            gone = np.asarray(by_kpoint["bulk_transmission"]) - np.asarray(by_kpoint["reflection"])
            terms = ("T", 1), ("C", 0)
            self._copy(
                gone,
                piece,
                lambda values: (
                    (group, f"{group.name}.{term}", (), share * values[:, k])
                    for (k, group), (term, share) in itertools.product(groups, terms)
                ),
            )
