"""Writes a device file, with its matrices and tables."""

import os
import pathlib
from dataclasses import fields
from typing import Any

from numpy.typing import ArrayLike

from . import _core
from ._device import Device, Grid
from ._errors import InputError, together
from ._job import Path, RunOptions, Settings, job_for


def save_device(
    device: Device | Grid | Path, folder: Path, energies: ArrayLike | None = None, **settings: Any
) -> pathlib.Path:
    """Writes folder/device.toml and what it names, for `findgf transport`, and returns its path.

    It takes the arguments of transport() that a device file can hold. Files of the same names are replaced.
    """
    if unfit := {field.name for field in fields(RunOptions)} & set(settings):
        raise InputError(f"{sorted(unfit)} belong to the command line, and not to a device file")
    given = together(None, lambda: Settings.of({"energies": energies} | settings))
    job, _ = job_for(device, given, None)
    if isinstance(device, Device) and device.spin_degeneracy is None and given.spin_degeneracy is None:
        job.assign({"notes": [_core.spin_note]})  # so that the file leaves it open too
    job.save(os.fsencode(folder))
    return pathlib.Path(folder) / "device.toml"
