"""From a device and a run's settings to the library's job."""

import operator
import os
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, fields
from difflib import get_close_matches
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from . import _core
from ._compiled import BACKENDS, choice, threads_of
from ._device import (
    LEAD_BLOCKS,
    SHIFTED_NOTE,
    Contact,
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
)
from ._errors import Error, handle_of, together, whole
from ._matrices import entries_of

Path = str | os.PathLike[str]
T = TypeVar("T")

_PHONON = [field.name for field in fields(Phonon)]


def reals(values: ArrayLike, name: str) -> list[float]:
    if np.iscomplexobj(values):
        raise ValueError(f"the {name} must be real")
    return [float(value) for value in np.asarray(values).reshape(-1)]


def _names_in(chosen: Iterable[str] | None) -> Iterable[str] | None:
    return [chosen] if isinstance(chosen, str) else chosen


def _orbitals_of(orbitals: Iterable[int]) -> list[int]:
    listed = list(orbitals)
    if not listed or any(isinstance(each, bool | np.bool_) for each in listed):
        raise ValueError("orbitals must be a list of their numbers, with at least one")
    return listed


def _sweep_of(value: Sweep, name: str) -> Sweep:
    values = reals(value, name)
    return values if np.ndim(value) else values[0]


def _kpoints_of(kpoints: KPoints | tuple[int, int]) -> list[dict[str, Any]]:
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
    padded = np.pad(values, [(0, 0), (0, 2 - values.shape[1])])
    return [{"k": k, "weight": weight} for k, weight in zip(padded, weights, strict=True)]


@dataclass
class RunOptions:
    """The arguments of transport() that the command takes as options."""

    output: Path | None = None
    resume: bool = False
    energy_groups: int = 0
    memory_limit: int = 0
    shared_front: int = 0
    backend: str | None = None
    kernels: str = "vector"
    method: str = "find"
    in_shares: bool = False
    threads: int | None = None

    def limit(self) -> int:
        return whole(self.memory_limit, "memory_limit, in bytes,", 2**62)

    def run_options(self, comm: Any) -> _core.RunOptions:
        return _core.RunOptions(
            os.fsencode("" if self.output is None else self.output),
            bool(self.resume),
            whole(self.energy_groups, "energy_groups"),
            self.limit(),
            whole(self.shared_front, "shared_front"),
            choice(BACKENDS, self.backend, "backend"),
            choice({"vector": 0, "blas": 1}, self.kernels, "kernels") == 1,
            choice({"find": 0, "rgf": 1}, self.method, "method"),
            threads_of(self.threads, comm),
        )


@dataclass
class Settings(RunOptions):
    """All the arguments of transport(). None leaves a job's own."""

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
    orbitals: Iterable[int] | None = None
    by_kpoint: bool | None = None

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Settings":
        known = [field.name for field in fields(cls)]
        for name in given.keys() - set(known):
            raise ValueError(
                f"there is no argument {name!r}; the nearest is {get_close_matches(name, known, 1, 0)[0]!r}"
            )
        return cls(**given)

    def apply_to(self, job: _core.Job) -> None:
        job.assign(
            {
                "energies": None if self.energies is None else reals(self.energies, "energies"),
                "dephasing": {
                    "strength": self.dephasing,
                    "tolerance": self.tolerance,
                    "max_iterations": self.max_iterations,
                },
                "born": {"tolerance": self.born_tolerance, "max_iterations": self.born_max_iterations},
                "output": {
                    "observables": _names_in(self.observables),
                    "per_energy": _names_in(self.per_energy),
                    "eigenvalues": self.eigenvalues,
                    "by_kpoint": self.by_kpoint,
                },
                "orbitals": None if self.orbitals is None else _orbitals_of(self.orbitals),
                "spin_degeneracy": self.spin_degeneracy,
                "kpoints": None if self.kpoints is None else _kpoints_of(self.kpoints),
                "kpoints_total": None if self.kpoints is None else getattr(self.kpoints, "total", 1),
                "phonon": None
                if self.phonons is None
                else [{key: getattr(mode, key) for key in _PHONON} for mode in self.phonons],
            }
        )
        if self.integration is not None or self.max_points is not None:
            job.begin_integration()  # with the tolerance that suits its phonons
            job.assign({"integration": {"tolerance": self.integration, "max_points": self.max_points}})
        if self.spin_degeneracy is not None:
            job.assign({"notes": [note for note in job.notes if note != _core.spin_note]})


class Raised:
    """Carries an exception of the host's own functions past the library, which stops on all ranks."""

    def __init__(self) -> None:
        self.error: BaseException | None = None

    def guarded(self, function: Callable[..., T]) -> Callable[..., T | None]:
        def call(*arguments: Any) -> T | None:
            try:
                return function(*arguments)
            except BaseException as error:
                self.error = error
                return None

        return call

    def or_else(self, work: Callable[[], T]) -> T:
        self.error = None
        try:
            return work()
        except Error:
            if self.error is not None:
                raise self.error from None
            raise


def _positions_of(device: Device) -> Reals:
    given = np.zeros((0, 3)) if device.positions is None else np.asarray(device.positions, dtype=float)
    if given.ndim != 2 or given.shape[1] > 3:
        raise ValueError("positions must have a row of up to three coordinates for each orbital")
    return np.pad(given, [(0, 0), (0, 3 - given.shape[1])])


def _set_contacts(job: _core.Job, leads: Iterable[Any], raised: Raised) -> None:
    """Of a job that has a place for each of the leads. Those that are no Contact stay as they are."""

    def matrix_of(function: Callable[[complex], Any]) -> Callable[[complex], ArrayLike]:
        def at(energy: complex) -> ArrayLike:
            if (sigma := function(energy)) is None:
                raise ValueError("a Contact's self_energy has returned None, where a matrix is needed")
            return np.asarray(sigma.toarray() if sp.issparse(sigma) else sigma, complex)

        return at

    keys: list[dict[str, Any]] = []
    for k, lead in enumerate(leads):
        keys.append({})
        if not isinstance(lead, Contact):
            continue
        if not lead.broadening and lead.self_energy is None:
            raise ValueError("a Contact needs a broadening above 0, or a self_energy")
        job.clear_lead(k)
        if lead.self_energy is not None:
            job.set_self_energy(k, raised.guarded(matrix_of(lead.self_energy)))
        keys[k] = {field.name: getattr(lead, field.name) for field in fields(lead) if field.name != "self_energy"}
        keys[k]["mu"] = _sweep_of(lead.mu, "mu")
        keys[k]["orbitals"] = None if lead.orbitals is None else _orbitals_of(lead.orbitals)
    job.assign({"device": {"lead": keys}})


def _set_matrices(job: _core.Job, device: Device) -> None:
    if any(isinstance(lead, list) for lead in device.leads):
        raise ValueError("one of the leads is a list; unpack what split_lead returns, as in [*parts, other]")
    periodic = [lead for lead in device.leads if not isinstance(lead, Contact)]
    overlaps = [device.overlap, *(getattr(lead, block) for lead in periodic for block in LEAD_BLOCKS[3:])]
    if any(isinstance(matrix, Spin) for matrix in overlaps):
        raise ValueError("the overlap is the same for both spins, and cannot be a Spin")
    energies = [device.hamiltonian, device.self_energy]
    energies += [getattr(lead, block) for lead in periodic for block in LEAD_BLOCKS[:3]]
    leads = [
        {}
        if isinstance(lead, Contact)
        else {"name": lead.name, "mu": _sweep_of(lead.mu, "mu"), "temperature": float(lead.temperature)}
        | {"holes_of": lead.holes_of, "eta": lead.eta}
        | {block: entries_of(getattr(lead, block), f"{block} of lead {k}") for block in LEAD_BLOCKS}
        for k, lead in enumerate(device.leads)
    ]
    matrices = {
        "hamiltonian": entries_of(device.hamiltonian, "hamiltonian"),
        "overlap": entries_of(device.overlap, "overlap"),
        "eta": device.eta,
        "self_energy": entries_of(device.self_energy, "self_energy"),
        "lead": leads,
        "positions": _positions_of(device),
        "lattice": None if device.lattice is None else np.reshape(device.lattice, (-1, 3)),
        "is_spin_polarised": any(isinstance(matrix, Spin) for matrix in energies),
    }
    job.assign({"device": matrices, "is_share": device.is_share, "notes": device.notes, "warnings": device.warnings})
    Settings(spin_degeneracy=device.spin_degeneracy).apply_to(job)


def _keys_of(region: Region) -> dict[str, Any]:
    masses = () if region.mass is None else region.mass if isinstance(region.mass, Iterable) else [region.mass]
    return asdict(region) | {"mass": [np.broadcast_to(mass, 3) for mass in masses]}


def _tied(boxes: Iterable[Gate]) -> dict[str, dict[str, Any]]:
    gates: dict[str, dict[str, Any]] = {}
    for gate in boxes:
        if gate.voltage is None and gate.name not in gates:
            raise ValueError(f"the gate {gate.name!r} needs a voltage")
        if gate.voltage is not None:
            voltage = _sweep_of(gate.voltage, "voltage")
            if gates.setdefault(gate.name, {"name": gate.name, "voltage": voltage, "part": []})["voltage"] != voltage:
                raise ValueError(f"the gates named {gate.name!r} are tied, but have different voltages")
        gates[gate.name]["part"].append({"x": gate.x, "y": gate.y, "z": gate.z, "offset": gate.offset})
    return gates


def _set_poisson(job: _core.Job, poisson: Poisson, raised: Raised) -> None:
    gates = _tied(poisson.gates)
    keys = {
        "permittivity": reals(poisson.permittivity, "permittivity"),
        "doping": reals(poisson.doping, "doping"),
        "tolerance": poisson.tolerance,
        "max_iterations": poisson.max_iterations,
        "region": [_keys_of(region) for region in poisson.regions],
        "gate": list(gates.values()),
        "spacing": poisson.spacing,
        "neutral": [] if poisson.neutral is None else reals(poisson.neutral, "neutral"),
    } | {axis: (-np.inf, np.inf) if (ends := getattr(poisson, axis)) is None else ends for axis in "xyz"}
    job.assign({"poisson": {"region": [], "gate": []}})  # a file's own must leave nothing behind
    job.assign({"poisson": keys})
    if (own := poisson.electrostatics) is None:
        return

    def call(density: Reals, potential: Reals, voltages: list[float], mu: list[float]) -> list[float]:
        return reals(own(density, potential, dict(zip(gates, voltages, strict=True)), mu), "potential")

    job.set_electrostatics(raised.guarded(call))


def _set_grid(job: _core.Job, grid: Grid, poisson: Poisson | None) -> None:
    if (grid.effective_mass is None) == (not grid.valleys):
        raise ValueError("a Grid needs either an effective_mass or valleys")
    is_count = isinstance(grid.modes, int | np.integer) and not isinstance(grid.modes, bool) and 0 <= grid.modes <= 1e6
    if not is_count and grid.modes not in (None, "auto"):
        raise ValueError(f'a Grid\'s modes must be a whole number from 0 to 1000000 or "auto", and are {grid.modes!r}')
    for table in (grid.potential, *((poisson.permittivity, poisson.doping) if poisson else ())):
        if table is not None and np.ndim(table) > 1 and np.shape(table) != tuple(grid.shape):
            raise ValueError(f"a table has the shape {np.shape(table)}, but the grid has {tuple(grid.shape)}")
    job.set_grid(
        {name: getattr(grid, name) for name in ("shape", "spacing", "effective_mass", "free_dimensions")}
        | {
            "potential": None if grid.potential is None else reals(grid.potential, "potential"),
            "valley": [asdict(valley) | {"mass": np.broadcast_to(valley.mass, 3)} for valley in grid.valleys],
            "region": [_keys_of(region) for region in grid.regions],
            "modes": -1 if grid.modes == "auto" else grid.modes,
        }
    )
    reservoirs = zip(grid.names, grid.mu, np.broadcast_to(grid.temperature, 2), strict=True)
    leads = [{"name": name, "mu": _sweep_of(mu, "mu"), "temperature": kelvin} for name, mu, kelvin in reservoirs]
    if any(contact is None for contact in grid.contacts[2:]):
        raise ValueError("only the first two of a Grid's contacts may be None")
    job.assign({"device": {"lead": leads + [{}] * (len(grid.contacts) - 2)}})


def job_for(device: Device | Grid | Path, settings: Settings, comm: Any) -> tuple[_core.Job, Raised]:
    """If that fails on any rank, all raise."""
    handle, raised = handle_of(comm), Raised()
    job = _core.Job()
    if isinstance(device, str | os.PathLike):
        limit = together(comm, settings.limit)
        job = _core.read_job(handle, os.fsencode(device), bool(settings.in_shares), limit)

    def build() -> _core.Job:
        if not isinstance(device, Device | Grid | str | os.PathLike):
            raise TypeError("device must be a findgf.Device, a findgf.Grid or the path of a device file")
        if settings.in_shares and isinstance(device, Device | Grid):
            raise ValueError("in_shares is for a device file; a Device has is_share")
        if settings.poisson is not None:
            if settings.poisson.electrostatics is None and job.is_grid:
                raise ValueError(
                    "a file with a [grid] takes its Poisson's equation from its own tables; or give a Grid"
                )
            if settings.poisson.electrostatics is None and SHIFTED_NOTE in getattr(device, "notes", ()):
                raise ValueError(
                    f"{SHIFTED_NOTE}, which Poisson's equation would do again; "
                    "make the device with mu = 0, and then set its leads' mu"
                )
            _set_poisson(job, settings.poisson, raised)
        if isinstance(device, Grid):
            _set_grid(job, device, settings.poisson)
            _set_contacts(job, [*device.contacts, *[None] * (2 - len(device.contacts))], raised)
        elif isinstance(device, Device):
            _set_matrices(job, device)
            _set_contacts(job, device.leads, raised)
        settings.apply_to(job)
        return job

    return together(comm, build), raised
