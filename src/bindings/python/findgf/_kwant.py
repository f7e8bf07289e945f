"""Devices from Kwant. Kwant itself is not imported."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._core import spin_note
from ._device import Device, Lead
from ._errors import InputError
from ._split import split_lead


def _for_each_lead(value: float | Sequence[float], count: int, name: str) -> list[float]:
    values = np.asarray(value, dtype=float)
    if values.ndim > 0 and values.shape != (count,):
        raise InputError(f"{name} must be one number, or one for each of the {count} leads")
    return [float(each) for each in np.broadcast_to(values, count)]


def from_kwant(
    system: Any,
    params: dict[str, Any] | None = None,
    *,
    mu: float | Sequence[float] = 0.0,
    temperature: float | Sequence[float] = 300.0,
    blocks: bool = False,
) -> Device:
    """The Device of a finalised Kwant system with leads. Orbitals and leads keep Kwant's order.

    With `blocks`, each block of a lead's conservation law is a lead of its own: "lead0.0", "lead0.1" and so on.
    """
    if not hasattr(system, "hamiltonian_submatrix") or not hasattr(system, "lead_interfaces"):
        raise InputError("system must be a finalised, finite Kwant system: call .finalized() on the Builder")
    hamiltonian, orbitals, _ = system.hamiltonian_submatrix(params=params, sparse=True, return_norb=True)
    offsets = np.concatenate([[0], np.cumsum(orbitals)])
    count = len(system.leads)
    reservoirs = zip(_for_each_lead(mu, count, "mu"), _for_each_lead(temperature, count, "temperature"), strict=True)
    leads = []
    for k, (potential, kelvin) in enumerate(reservoirs):
        lead = system.leads[k]
        if not hasattr(lead, "inter_cell_hopping"):
            raise InputError(f"lead {k} is given by its modes or its self-energy; findgf needs its Hamiltonian")
        h00 = lead.cell_hamiltonian(params=params, sparse=True)
        # Kwant's hopping comes from the first orbitals of the cell before, which the interface stands for.
        back = sp.coo_matrix(lead.inter_cell_hopping(params=params, sparse=True)).conj().T
        interface = np.concatenate([np.arange(offsets[site], offsets[site + 1]) for site in system.lead_interfaces[k]])
        h01 = sp.coo_array((back.data, (back.row, back.col)), shape=h00.shape)
        coupling = sp.coo_array(
            (back.data, (interface[back.row], back.col)), shape=(hamiltonian.shape[0], h00.shape[0])
        )
        whole = Lead(h00, h01, coupling, potential, kelvin, f"lead{k}")
        bases = lead.discrete_symmetry(params=params).projectors if blocks else None
        leads += [whole] if bases is None else split_lead(whole, bases)
    notes = [spin_note] if np.any(np.asarray(orbitals) % 2 == 0) else []
    try:
        positions = np.repeat(np.array([site.pos for site in system.sites], dtype=float), orbitals, axis=0)[:, :3]
    except (AttributeError, ValueError):
        positions = None
    return Device(hamiltonian, leads, positions=positions, notes=notes)
