"""Transmission, density and current of a device."""

import operator
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._errors import handle_of, together
from ._patterns import Indices, as_csr, as_values, positions_of

Reals = NDArray[np.float64]
Path = str | os.PathLike[str]

_OBSERVABLES = ("transmission", "dos", "density", "current", "bond_current")
_PER_ENERGY = ("ldos", "spectral_density")


@dataclass
class Lead:
    """A half-line of cells. `h01` goes from a cell to the next, away from the device; `coupling` is device x cell."""

    h00: Any
    h01: Any
    coupling: Any
    mu: float = 0.0
    temperature: float = 300.0
    name: str = ""
    s00: Any = None
    s01: Any = None
    coupling_overlap: Any = None


@dataclass
class Device:
    """Matrices are SciPy sparse or NumPy arrays, in eV. `positions` has x, y and perhaps z for each orbital.

    With `is_share`, H and S are this rank's share, of full shape, and the ranks' shares add up to the whole. The
    positions then follow those of the rank before, and the results over orbitals and bonds come in shares too.
    """

    hamiltonian: Any
    leads: list[Lead]
    overlap: Any = None
    positions: ArrayLike | None = None
    is_share: bool = False


@dataclass(frozen=True)
class TransportResults:
    """The datasets of results.h5, and the report. What was not computed is None."""

    lead_names: list[str]
    energy: Reals
    transmission: Reals | None
    dos: Reals | None
    density: Reals | None
    current: Reals | None
    bond_from: Indices | None
    bond_to: Indices | None
    bond_current: Reals | None
    ldos: Reals | None
    spectral_density: Reals | None
    conductance: float | None
    conservation_error: float | None
    energies_resumed: int
    warnings: list[str]
    notes: list[str]
    first_orbital: int = 0


def _parts(matrix: Any, name: str) -> tuple[Any, ...] | None:
    if matrix is None:
        return None
    csr = as_csr(matrix, name)
    return (*csr.shape, *positions_of(csr), as_values(csr.data))


def _job_of(device: Device) -> _core.Job:
    if not isinstance(device, Device):
        raise TypeError("device must be a findgf.Device or the path of a device file")
    blocks = ("h00", "h01", "coupling", "s00", "s01", "coupling_overlap")
    leads = [
        (
            str(lead.name),
            *(_parts(getattr(lead, block), f"{block} of lead {k}") for block in blocks),
            float(lead.mu),
            float(lead.temperature),
        )
        for k, lead in enumerate(device.leads)
    ]
    given = np.zeros((0, 3)) if device.positions is None else np.asarray(device.positions, dtype=float)
    if given.ndim != 2 or given.shape[1] > 3:
        raise ValueError("positions must have a row of up to three coordinates for each orbital")
    positions = np.pad(given, [(0, 0), (0, 3 - given.shape[1])])
    job = _core.Job(_parts(device.hamiltonian, "hamiltonian"), _parts(device.overlap, "overlap"), leads, positions)
    job.is_share = bool(device.is_share)
    return job


def _choose(job: _core.Job, chosen: Iterable[str] | None, known: tuple[str, ...], name: str) -> None:
    if chosen is None:
        return
    names = {chosen} if isinstance(chosen, str) else set(chosen)
    if unknown := names - set(known):
        raise ValueError(f"{name} has {sorted(unknown)}, but takes only {list(known)}")
    for each in known:
        setattr(job.observables, each, each in names)


def transport(
    device: Device | Path,
    energies: ArrayLike | None = None,
    *,
    dephasing: float | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    observables: Iterable[str] | None = None,
    per_energy: Iterable[str] | None = None,
    spin_degeneracy: float | None = None,
    output: Path | None = None,
    resume: bool = False,
    energy_groups: int = 0,
    comm: Any = None,
    progress: Callable[[int, int], object] | None = None,
) -> TransportResults:
    """Sweeps a Device, or a device file, whose settings the other arguments then override.

    With `output`, the command's files and checkpoints are written there, and the `per_energy` arrays go only
    there. With an mpi4py `comm`, every rank gives the same device and gets the results. `progress(done, total)`
    is called on the first rank. Ctrl-C stops the sweep after the energies at hand.
    """
    handle = handle_of(comm)
    if isinstance(device, str | os.PathLike):
        job = _core.read_job(handle, os.fsencode(device))
    else:
        job = together(comm, lambda: _job_of(device))

    def configure() -> tuple[bytes, bool, int]:
        if energies is not None:
            if np.iscomplexobj(energies):
                raise ValueError("the energies must be real")
            job.energies = [float(energy) for energy in np.asarray(energies).reshape(-1)]
        if dephasing is not None:
            job.dephasing.strength = float(dephasing)
        if tolerance is not None:
            job.dephasing.tolerance = float(tolerance)
        if max_iterations is not None:
            job.dephasing.max_iterations = operator.index(max_iterations)
        if spin_degeneracy is not None:
            job.spin_degeneracy = float(spin_degeneracy)
        _choose(job, observables, _OBSERVABLES, "observables")
        _choose(job, per_energy, _PER_ENERGY, "per_energy")
        return os.fsencode("" if output is None else output), bool(resume), min(operator.index(energy_groups), 2**30)

    found = job.run(handle, *together(comm, configure), progress)
    count, leads = len(found["energy"]), len(found["lead_names"])
    shapes = {"transmission": (count, leads, leads), "ldos": (count, -1), "spectral_density": (count, -1)}
    for name, value in found.items():
        if isinstance(value, np.ndarray):
            found[name] = value.reshape(shapes.get(name, (-1,))) if value.size else None
    return TransportResults(**found)
