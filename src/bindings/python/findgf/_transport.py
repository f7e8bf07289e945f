"""Transmission, density and current of a device."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._device import Device, Grid, KPoints, Phonon, Poisson
from ._errors import InputError, handle_of, together
from ._job import Path, Settings, job_for, reals
from ._matrices import entries_of
from ._results import TransportResults, results_of


def transport(
    device: Device | Grid | Path,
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
    kpoints: KPoints | tuple[int, int] | None = None,
    eigenvalues: int | None = None,
    phonons: Iterable[Phonon] | None = None,
    born_tolerance: float | None = None,
    born_max_iterations: int | None = None,
    poisson: Poisson | None = None,
    memory_limit: int = 0,
    shared_front: int = 0,
    backend: str | None = None,
    kernels: str = "vector",
    method: str = "find",
    in_shares: bool = False,
    threads: int | None = None,
    orbitals: Iterable[int] | None = None,
    by_kpoint: bool | None = None,
) -> TransportResults:
    """Runs a Device, a Grid, or a device file, whose settings the other arguments then override.

    With `integration`, a tolerance, findgf chooses its own energies for the density and the currents, as it also does
    if there are no `energies`. `tolerance` is the dephasing's. With `output`, the command's files and checkpoints are
    written there, and the `per_energy` arrays go only there. With an mpi4py `comm`, every rank gives the same device
    and gets the results. `progress(done, total)` is called on the first rank. Ctrl-C stops the run after the points
    at hand.

    `memory_limit`, in bytes a rank, and the four after it are the command's options. With `in_shares`, a device file is
    read as the command reads it: no rank holds the whole, and the results over orbitals and bonds come in shares.
    `threads` defaults to all the cores, and with a `comm` to 1.
    """
    given = dict(locals())
    settings = Settings(**{name: value for name, value in given.items() if name not in ("device", "comm", "progress")})
    job, raised = job_for(device, settings, comm)
    options = together(comm, lambda: settings.run_options(comm))
    return raised.or_else(lambda: results_of(_core.run(job, handle_of(comm), options, progress)))


class Calculator:
    """A device that is set up once and then run many times, as in a self-consistent loop.

    It takes the arguments of transport(). With a `comm`, every call is collective, close() too.
    """

    def __init__(
        self,
        device: Device | Grid | Path,
        energies: ArrayLike | None = None,
        *,
        comm: Any = None,
        progress: Callable[[int, int], object] | None = None,
        **settings: Any,
    ) -> None:
        chosen = together(comm, lambda: Settings.of({"energies": energies} | settings))
        job, self._raised = job_for(device, chosen, comm)
        options = together(comm, lambda: chosen.run_options(comm))
        self._comm = comm
        self._energies = job.energies
        self._core: _core.Calculator | None = self._raised.or_else(
            lambda: _core.Calculator(job, handle_of(comm), options, progress)
        )

    def _open(self) -> _core.Calculator:
        if self._core is None:
            raise InputError("the calculator has been closed")
        return self._core

    def set_potential(self, on_orbitals: ArrayLike = (), on_leads: Iterable[ArrayLike] = ()) -> None:
        """Adds (U_i + U_j) / 2 * S_ij to H, in place of any earlier potential.

        `on_orbitals` is laid out like the density. `on_leads` has for each lead one value, or one for each orbital.
        """
        inside, outside = together(
            self._comm, lambda: (reals(on_orbitals, "potential"), [reals(lead, "potential") for lead in on_leads])
        )
        self._open().set_potential(np.array(inside), outside)

    def set_hamiltonian(self, hamiltonian: Any) -> None:
        """Takes the place of the device's H, in the same form and within its pattern. A potential stays on top."""
        holder = _core.Job()
        together(self._comm, lambda: holder.assign({"device": {"hamiltonian": entries_of(hamiltonian, "hamiltonian")}}))
        self._open().set_hamiltonian(holder)

    def set_chemical_potentials(self, mu: ArrayLike) -> None:
        """One for each lead."""
        self._open().set_chemical_potentials(together(self._comm, lambda: reals(mu, "chemical potentials")))

    def evaluate(self, energies: ArrayLike | None = None) -> TransportResults:
        """What transport() would give now, at these energies or else at those given at first."""
        chosen = together(self._comm, lambda: self._energies if energies is None else reals(energies, "energies"))
        return self._raised.or_else(lambda: results_of(self._open().evaluate(chosen)))

    def close(self) -> None:
        self._core = None

    def __enter__(self) -> "Calculator":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
