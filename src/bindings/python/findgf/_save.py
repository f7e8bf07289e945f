"""Writes a device file, with its matrices and tables."""

import json
import pathlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ._device import LEAD_BLOCKS, Device, Grid, KPoints, Poisson, Spin, blocks_by_cell
from ._errors import InputError, together
from ._job import Path, Settings, job_for, kpoint_rows, names_in, positions_in, reals
from ._patterns import as_csr


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, Iterable):
        return "[" + ", ".join(map(_text, value)) + "]"
    return repr(value)


def _table(heading: str, values: Mapping[str, Any], is_needed: bool = False) -> str:
    lines = [f"{key} = {_text(value)}\n" for key, value in values.items() if value is not None]
    return "".join([f"\n{heading}\n" if heading else "", *lines]) if lines or is_needed else ""


def _spins(matrix: Any) -> dict[str, Any]:
    return {"-up": matrix.up, "-down": matrix.down} if isinstance(matrix, Spin) else {"": matrix}


def _matrices(device: Device, folder: pathlib.Path) -> str:
    given = [
        device.hamiltonian,
        device.overlap,
        *(getattr(lead, name) for lead in device.leads for name in LEAD_BLOCKS),
    ]
    parts = [part for matrix in given if matrix is not None for part in _spins(matrix).values()]
    cells = sorted({cell for part in parts for cell in blocks_by_cell(part, "a matrix")} | {(0, 0)})

    def write(matrix: Any, name: str) -> str | list[str] | None:
        if matrix is None:
            return None
        files = []
        for suffix, part in _spins(matrix).items():
            blocks = {cell: as_csr(block, name) for cell, block in blocks_by_cell(part, name).items()}
            empty = sp.csr_array(next(iter(blocks.values())).shape)
            wide = sp.coo_matrix(sp.hstack([blocks.get(cell, empty) for cell in cells]))
            wide = wide if np.any(wide.data.imag) else wide.real.astype(float)
            files.append(f"{name}{suffix}.mtx")
            with open(folder / files[-1], "wb") as file:
                scipy.io.mmwrite(file, wide, precision=17, symmetry="general")
        return files if len(files) > 1 else files[0]

    keys: dict[str, Any] = {name: write(getattr(device, name), name) for name in ("hamiltonian", "overlap")}
    if device.positions is not None:
        np.save(folder / "positions.npy", positions_in(device))
        keys["positions"] = "positions.npy"
    text = _table("[device]", keys | {"cells": cells if len(cells) > 1 else None})
    for k, lead in enumerate(device.leads):
        files = {name: write(getattr(lead, name), f"lead{k}-{name}") for name in LEAD_BLOCKS}
        text += _table("[[lead]]", {"name": lead.name or None, "mu": lead.mu, "temperature": lead.temperature} | files)
    return text


def _grid(grid: Grid, poisson: Poisson | None, folder: pathlib.Path) -> str:
    def write(values: ArrayLike | None, name: str) -> Any:
        if values is None or np.ndim(values) == 0:
            return values
        np.save(folder / f"{name}.npy", np.asarray(values, dtype=float).reshape(grid.shape))
        return f"{name}.npy"

    keys = {name: getattr(grid, name) for name in ("shape", "spacing", "effective_mass", "free_dimensions")}
    text = _table("[grid]", keys | {"potential": write(grid.potential, "potential")})
    text += "".join(_table("[[valley]]", asdict(valley)) for valley in grid.valleys)
    for name, mu, kelvin in zip(grid.names, grid.mu, np.broadcast_to(grid.temperature, 2), strict=True):
        text += _table("[[lead]]", {"name": name, "mu": mu, "temperature": kelvin})
    if poisson is None:
        return text
    keys = {name: write(getattr(poisson, name), name) for name in ("permittivity", "doping")}
    text += _table("[poisson]", keys | {"tolerance": poisson.tolerance, "max_iterations": poisson.max_iterations})
    text += "".join(_table("[[region]]", asdict(region)) for region in poisson.regions)
    return text + "".join(_table("[[gate]]", asdict(gate)) for gate in poisson.gates)


def _settings(given: Settings) -> str:
    text = _table("[energy]", {"values": None if given.energies is None else reals(given.energies, "energies")})
    text += _table("[integration]", {"tolerance": given.integration, "max_points": given.max_points})
    if isinstance(given.kpoints, KPoints):
        rows = kpoint_rows(given.kpoints)
        text += _table("[kpoints]", {"values": rows[:, :2], "weights": rows[:, 2]})
    else:
        text += _table("[kpoints]", {"mesh": given.kpoints})
    if given.dephasing is not None:
        keys = {"strength": given.dephasing, "tolerance": given.tolerance, "max_iterations": given.max_iterations}
        text += _table("[dephasing]", keys)
    text += "".join(_table("[[phonon]]", asdict(phonon)) for phonon in given.phonons or ())
    text += _table("[born]", {"tolerance": given.born_tolerance, "max_iterations": given.born_max_iterations})
    lists = {"observables": given.observables, "per_energy": given.per_energy}
    wanted = {key: None if names is None else names_in(names) for key, names in lists.items()}
    return text + _table("[output]", {**wanted, "eigenvalues": given.eigenvalues})


def save_device(
    device: Device | Grid, folder: Path, energies: ArrayLike | None = None, **settings: Any
) -> pathlib.Path:
    """Writes folder/device.toml and what it names, for `findgf transport`, and returns its path.

    It takes the arguments of transport() that a device file can hold. Files of the same names are replaced.
    """
    if not isinstance(device, Device | Grid) or (isinstance(device, Device) and device.is_share):
        raise InputError("only a whole findgf.Device or a findgf.Grid can be saved")
    if unfit := {"output", "resume", "energy_groups"} & set(settings):
        raise InputError(f"{sorted(unfit)} belong to the command line, and not to a device file")
    for name in ("observables", "per_energy", "phonons"):
        if settings.get(name) is not None:
            settings[name] = names_in(settings[name])
    given = together(None, lambda: Settings(energies=energies, **settings))
    if given.poisson is not None and given.poisson.electrostatics is not None:
        raise InputError("electrostatics of your own are Python code, which a device file cannot hold")
    job_for(device, given, None)
    target = pathlib.Path(folder)
    target.mkdir(parents=True, exist_ok=True)
    if given.spin_degeneracy is None and isinstance(device, Device):
        given.spin_degeneracy = device.spin_degeneracy
    text = _table("", {"format": 1, "spin_degeneracy": given.spin_degeneracy})
    text += _matrices(device, target) if isinstance(device, Device) else _grid(device, given.poisson, target)
    (target / "device.toml").write_text(text + _settings(given), encoding="utf-8")
    return target / "device.toml"
