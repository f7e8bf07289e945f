"""Transmission, density and current of a device."""

import operator
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._errors import InputError, handle_of, together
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
class IntegrationReport:
    """How the integrals came about. `error` is the worst one's, relative to its largest entry."""

    points: int
    error: float
    contour: NDArray[np.complex128]
    energy: Reals
    current_spectrum: Reals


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
    linear_conductance: float | None = None
    integration: IntegrationReport | None = None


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


def _reals(values: ArrayLike, name: str) -> list[float]:
    if np.iscomplexobj(values):
        raise ValueError(f"the {name} must be real")
    return [float(value) for value in np.asarray(values).reshape(-1)]


def _configure(
    job: _core.Job,
    energies: ArrayLike | None = None,
    *,
    integration: float | None = None,
    max_points: int | None = None,
    dephasing: float | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    observables: Iterable[str] | None = None,
    per_energy: Iterable[str] | None = None,
    spin_degeneracy: float | None = None,
    output: Path | None = None,
    resume: bool = False,
    energy_groups: int = 0,
) -> tuple[bytes, bool, int]:
    """Overrides the job's settings, and returns the run's own."""
    if energies is not None:
        job.energies = _reals(energies, "energies")
    if integration is not None or max_points is not None:
        settings = job.integration or _core.Integration()
        settings.tolerance = settings.tolerance if integration is None else float(integration)
        settings.max_points = settings.max_points if max_points is None else operator.index(max_points)
        job.integration = settings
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


def _load(device: Device | Path, comm: Any) -> _core.Job:
    handle = handle_of(comm)
    if isinstance(device, str | os.PathLike):
        return _core.read_job(handle, os.fsencode(device))
    return together(comm, lambda: _job_of(device))


def _results_of(found: dict[str, Any]) -> TransportResults:
    count, leads = len(found["energy"]), len(found["lead_names"])
    shapes = {"transmission": (count, leads, leads), "ldos": (count, -1), "spectral_density": (count, -1)}
    for name, value in found.items():
        if isinstance(value, np.ndarray) and name != "energy":
            found[name] = value.reshape(shapes.get(name, (-1,))) if value.size else None
    if report := found["integration"]:
        report["current_spectrum"] = report["current_spectrum"].reshape(-1, leads)
        found["integration"] = IntegrationReport(**report)
    return TransportResults(**found)


def transport(
    device: Device | Path,
    energies: ArrayLike | None = None,
    *,
    integration: float | None = None,
    max_points: int | None = None,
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
    """Runs a Device, or a device file, whose settings the other arguments then override.

    With `integration`, a tolerance, findgf chooses its own energies for the density and the currents, as it also does
    if there are no `energies`. `tolerance` is the dephasing's. With `output`, the command's files and checkpoints are
    written there, and the `per_energy` arrays go only there. With an mpi4py `comm`, every rank gives the same device
    and gets the results. `progress(done, total)` is called on the first rank. Ctrl-C stops the run after the points
    at hand.
    """
    job = _load(device, comm)
    options = together(
        comm,
        lambda: _configure(
            job,
            energies,
            integration=integration,
            max_points=max_points,
            dephasing=dephasing,
            tolerance=tolerance,
            max_iterations=max_iterations,
            observables=observables,
            per_energy=per_energy,
            spin_degeneracy=spin_degeneracy,
            output=output,
            resume=resume,
            energy_groups=energy_groups,
        ),
    )
    return _results_of(job.run(handle_of(comm), *options, progress))


class Calculator:
    """A device that is set up once and then run many times, as in a self-consistent loop.

    It takes the arguments of transport(). With a `comm`, every call is collective, close() too.
    """

    def __init__(
        self,
        device: Device | Path,
        energies: ArrayLike | None = None,
        *,
        comm: Any = None,
        progress: Callable[[int, int], object] | None = None,
        **settings: Any,
    ) -> None:
        job = _load(device, comm)
        options = together(comm, lambda: _configure(job, energies, **settings))
        self._comm = comm
        self._energies = job.energies
        self._core: _core.Calculator | None = _core.Calculator(job, handle_of(comm), *options, progress)

    def _open(self) -> _core.Calculator:
        if self._core is None:
            raise InputError("the calculator has been closed")
        return self._core

    def set_potential(self, on_orbitals: ArrayLike = (), on_leads: Iterable[ArrayLike] = ()) -> None:
        """Adds (U_i + U_j) / 2 * S_ij to H, in place of any earlier potential.

        `on_orbitals` is laid out like the density. `on_leads` has for each lead one value, or one for each orbital.
        """
        inside, outside = together(
            self._comm, lambda: (_reals(on_orbitals, "potential"), [_reals(lead, "potential") for lead in on_leads])
        )
        self._open().set_potential(np.array(inside), outside)

    def set_chemical_potentials(self, mu: ArrayLike) -> None:
        """One for each lead."""
        self._open().set_chemical_potentials(together(self._comm, lambda: _reals(mu, "chemical potentials")))

    def evaluate(self, energies: ArrayLike | None = None) -> TransportResults:
        """What transport() would give now, at these energies or else at those given at first."""
        chosen = together(self._comm, lambda: self._energies if energies is None else _reals(energies, "energies"))
        return _results_of(self._open().evaluate(chosen))

    def close(self) -> None:
        self._core = None

    def __enter__(self) -> "Calculator":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
