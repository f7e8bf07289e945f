"""From a device and a run's settings to the library's job."""

import operator
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._device import (
    LEAD_BLOCKS,
    SPIN_NOTE,
    Device,
    Gate,
    Grid,
    KPoints,
    Phonon,
    Poisson,
    Reals,
    Region,
    Spin,
    Sweep,
    blocks_by_cell,
)
from ._errors import Error, handle_of, together
from ._patterns import as_csr, as_values, positions_of

Path = str | os.PathLike[str]
T = TypeVar("T")

_OBSERVABLES = (
    *("transmission", "dos", "density", "current", "bond_current"),
    *("shot_noise", "transmission_k", "reflection", "bulk_transmission", "lead_dos"),
)
_PER_ENERGY = ("ldos", "spectral_density")


def reals(values: ArrayLike, name: str) -> list[float]:
    if np.iscomplexobj(values):
        raise ValueError(f"the {name} must be real")
    return [float(value) for value in np.asarray(values).reshape(-1)]


def names_in(chosen: Iterable[str]) -> list[str]:
    return [chosen] if isinstance(chosen, str) else list(chosen)


def kpoint_rows(kpoints: KPoints | tuple[int, int]) -> Reals:
    """Each has k's two parts and its weight."""
    if not isinstance(kpoints, KPoints):
        mesh = [operator.index(count) for count in np.atleast_1d(kpoints)]
        if not 1 <= len(mesh) <= 2:
            raise ValueError("kpoints must be a findgf.KPoints, or a mesh's one or two sizes")
        kpoints = KPoints(_core.kpoint_mesh(*(mesh + [1])[:2]))
    values = np.asarray(kpoints.values, dtype=float)
    values = values[:, None] if values.ndim == 1 else values
    weights = np.ones(len(values)) if kpoints.weights is None else np.asarray(kpoints.weights, dtype=float)
    if values.ndim != 2 or not 1 <= values.shape[1] <= 2 or weights.shape != (len(values),) or not len(values):
        raise ValueError("each k-point needs one or two numbers, and one weight if any has")
    return np.column_stack([np.pad(values, [(0, 0), (0, 2 - values.shape[1])]), weights])


@dataclass
class Settings:
    """The arguments of transport(). None leaves a job's own."""

    energies: ArrayLike | None = None
    integration: float | None = None
    max_points: int | None = None
    dephasing: float | None = None
    tolerance: float | None = None
    max_iterations: int | None = None
    observables: Iterable[str] | None = None
    per_energy: Iterable[str] | None = None
    spin_degeneracy: float | None = None
    kpoints: KPoints | tuple[int, int] | None = None
    eigenvalues: int | None = None
    phonons: Iterable[Phonon] | None = None
    born_tolerance: float | None = None
    born_max_iterations: int | None = None
    poisson: Poisson | None = None
    output: Path | None = None
    resume: bool = False
    energy_groups: int = 0

    def run_options(self) -> tuple[bytes, bool, int]:
        folder = os.fsencode("" if self.output is None else self.output)
        return folder, bool(self.resume), min(operator.index(self.energy_groups), 2**30)

    def apply_to(self, job: _core.Job) -> None:
        if self.energies is not None:
            job.energies = reals(self.energies, "energies")
        rule = job.integration or _core.Integration()
        numbers: list[tuple[Any, str, Any, Callable[[Any], Any]]] = [
            (rule, "tolerance", self.integration, float),
            (rule, "max_points", self.max_points, operator.index),
            (job.dephasing, "strength", self.dephasing, float),
            (job.dephasing, "tolerance", self.tolerance, float),
            (job.dephasing, "max_iterations", self.max_iterations, operator.index),
            (job.born, "tolerance", self.born_tolerance, float),
            (job.born, "max_iterations", self.born_max_iterations, operator.index),
            (job.observables, "eigenvalues", self.eigenvalues, operator.index),
            (job, "spin_degeneracy", self.spin_degeneracy, float),
        ]
        for owner, name, value, convert in numbers:
            if value is not None:
                setattr(owner, name, convert(value))
        if self.integration is not None or self.max_points is not None:
            job.integration = rule
        if self.spin_degeneracy is not None:
            job.notes = [note for note in job.notes if note != SPIN_NOTE]
        if self.kpoints is not None:
            job.set_kpoints(kpoint_rows(self.kpoints).tolist())
        if self.phonons is not None:
            job.set_phonons([(mode.energy, mode.strength, mode.temperature) for mode in self.phonons])
        _choose(job, self.observables, _OBSERVABLES, "observables")
        _choose(job, self.per_energy, _PER_ENERGY, "per_energy")


def _choose(job: _core.Job, chosen: Iterable[str] | None, known: tuple[str, ...], name: str) -> None:
    if chosen is None:
        return
    names = set(names_in(chosen))
    if unknown := names - set(known):
        raise ValueError(f"{name} has {sorted(unknown)}, but takes only {list(known)}")
    for each in known:
        setattr(job.observables, each, each in names)


class Raised:
    """Carries an exception of the host's electrostatics past the library, which stops on all ranks."""

    def __init__(self) -> None:
        self.error: BaseException | None = None

    def or_else(self, work: Callable[[], T]) -> T:
        self.error = None
        try:
            return work()
        except Error:
            if self.error is not None:
                raise self.error from None
            raise


def _parts(matrix: Any, name: str) -> tuple[Any, ...] | None:
    if matrix is None:
        return None
    shape, pieces = None, []
    for flavour, part in enumerate(matrix) if isinstance(matrix, Spin) else [(-1, matrix)]:
        for cell, block in blocks_by_cell(part, name).items():
            csr = as_csr(block, name, shape)
            shape = csr.shape
            labels = np.broadcast_to(np.array([*cell, flavour], dtype=np.int32), (csr.nnz, 3))
            pieces.append((*positions_of(csr), as_values(csr.data), labels))
    rows, cols, values, labels = pieces[0] if len(pieces) == 1 else map(np.concatenate, zip(*pieces, strict=True))
    cells: Any = labels[:, :2] if labels[:, :2].any() else []
    return (*(shape or ()), rows, cols, values, cells, labels[:, 2] if isinstance(matrix, Spin) else [])


def sweep_of(value: Sweep, name: str) -> tuple[float, list[float]]:
    values = reals(value, name)
    if not values:
        raise ValueError(f"the {name} is an empty list")
    return values[0], values if np.ndim(value) else []


def positions_in(device: Device) -> Reals:
    given = np.zeros((0, 3)) if device.positions is None else np.asarray(device.positions, dtype=float)
    if given.ndim != 2 or given.shape[1] > 3:
        raise ValueError("positions must have a row of up to three coordinates for each orbital")
    return np.pad(given, [(0, 0), (0, 3 - given.shape[1])])


def _job_of_matrices(device: Device) -> _core.Job:
    overlaps = [device.overlap, *(getattr(lead, block) for lead in device.leads for block in LEAD_BLOCKS[3:])]
    if any(isinstance(matrix, Spin) for matrix in overlaps):
        raise ValueError("the overlap is the same for both spins, and cannot be a Spin")
    energies = [device.hamiltonian, *(getattr(lead, block) for lead in device.leads for block in LEAD_BLOCKS[:3])]
    job = _core.job_of_matrices(
        _parts(device.hamiltonian, "hamiltonian"),
        _parts(device.overlap, "overlap"),
        [
            tuple(_parts(getattr(lead, block), f"{block} of lead {k}") for block in LEAD_BLOCKS)
            for k, lead in enumerate(device.leads)
        ],
        positions_in(device),
        any(isinstance(matrix, Spin) for matrix in energies),
    )
    job.set_reservoirs([(str(lead.name), *sweep_of(lead.mu, "mu"), float(lead.temperature)) for lead in device.leads])
    job.is_share = bool(device.is_share)
    job.notes = list(device.notes)
    Settings(spin_degeneracy=device.spin_degeneracy).apply_to(job)
    return job


def _box_of(shape: Region | Gate) -> list[list[float]]:
    box = [[-np.inf, np.inf] if ends is None else reals(ends, "box") for ends in (shape.x, shape.y, shape.z)]
    if any(len(ends) != 2 for ends in box):
        raise ValueError("a box's x, y and z must each be (from, to), or None")
    return box


def _poisson_of(poisson: Poisson, raised: Raised) -> dict[str, Any]:
    gates: dict[str, dict[str, Any]] = {}
    for gate in poisson.gates:
        if gate.voltage is None and gate.name not in gates:
            raise ValueError(f"the gate {gate.name!r} needs a voltage")
        if gate.voltage is not None:
            voltage, sweep = sweep_of(gate.voltage, "voltage")
            tied = gates.setdefault(gate.name, {"name": gate.name, "voltage": voltage, "sweep": sweep, "parts": []})
            if (tied["voltage"], tied["sweep"]) != (voltage, sweep):
                raise ValueError(f"the gates named {gate.name!r} are tied, but have different voltages")
        gates[gate.name]["parts"].append({"box": _box_of(gate), "offset": float(gate.offset)})
    own = poisson.electrostatics

    def call(density: Reals, potential: Reals, voltages: list[float], mu: list[float]) -> list[float] | None:
        assert own is not None
        try:
            return reals(own(density, potential, dict(zip(gates, voltages, strict=True)), mu), "potential")
        except BaseException as error:
            raised.error = error
            return None

    def region_of(region: Region) -> dict[str, Any]:
        doping, permittivity = (
            None if value is None else float(value) for value in (region.doping, region.permittivity)
        )
        insulator = None if region.insulator is None else bool(region.insulator)
        return {"box": _box_of(region), "doping": doping, "permittivity": permittivity, "insulator": insulator}

    return {
        "permittivity": reals(poisson.permittivity, "permittivity"),
        "doping": reals(poisson.doping, "doping"),
        "tolerance": float(poisson.tolerance),
        "max_iterations": min(operator.index(poisson.max_iterations), 2**30),
        "regions": [region_of(region) for region in poisson.regions],
        "gates": list(gates.values()),
        "electrostatics": None if own is None else call,
    }


def _job_of_grid(grid: Grid, poisson: Poisson | None, raised: Raised) -> _core.Job:
    if (grid.effective_mass is None) == (not grid.valleys):
        raise ValueError("a Grid needs either an effective_mass or valleys")
    shape = [min(operator.index(extent), 2**30) for extent in grid.shape]
    for table in (grid.potential, *((poisson.permittivity, poisson.doping) if poisson else ())):
        if table is not None and np.ndim(table) > 1 and np.shape(table) != tuple(shape):
            raise ValueError(f"a table has the shape {np.shape(table)}, but the grid has {tuple(shape)}")
    values = {
        "shape": shape,
        "spacing": float(grid.spacing),
        "effective_mass": 1.0 if grid.effective_mass is None else float(grid.effective_mass),
        "potential": [] if grid.potential is None else reals(grid.potential, "potential"),
        "free_dimensions": operator.index(grid.free_dimensions),
        "valleys": np.array([[*np.broadcast_to(valley.mass, 3), valley.degeneracy] for valley in grid.valleys], float),
    }
    job = _core.job_of_grid(values, None if poisson is None else _poisson_of(poisson, raised))
    reservoirs = zip(grid.names, grid.mu, np.broadcast_to(grid.temperature, 2), strict=True)
    job.set_reservoirs([(str(name), *sweep_of(mu, "mu"), float(kelvin)) for name, mu, kelvin in reservoirs])
    return job


def job_for(device: Device | Grid | Path, settings: Settings, comm: Any) -> tuple[_core.Job, Raised]:
    """If that fails on any rank, all raise."""
    handle, raised = handle_of(comm), Raised()
    read = _core.read_job(handle, os.fsencode(device)) if isinstance(device, str | os.PathLike) else None

    def build() -> _core.Job:
        if isinstance(device, Grid):
            job = _job_of_grid(device, settings.poisson, raised)
        elif isinstance(device, Device):
            job = _job_of_matrices(device)
        elif read is not None:
            job = read
        else:
            raise TypeError("device must be a findgf.Device, a findgf.Grid or the path of a device file")
        if settings.poisson is not None and not isinstance(device, Grid):
            if settings.poisson.electrostatics is None:
                raise ValueError("Poisson's equation is for a Grid; any other device needs electrostatics of your own")
            job.set_poisson(_poisson_of(settings.poisson, raised))
        settings.apply_to(job)
        return job

    return together(comm, build), raised
