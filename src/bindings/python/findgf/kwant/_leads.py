"""What a lead adds to the equations (E - H) psi = source.

A lead with modes adds an unknown for each of its outgoing and decaying ones. Unlike a self-energy, these have no pole.
"""

from dataclasses import dataclass
from typing import Any

import kwant
import numpy as np

from .._errors import InputError
from .._patterns import Values


@dataclass(frozen=True)
class Terms:
    """Both arrays have a row for each orbital of the interface, and then for each new unknown."""

    info: Any
    block: Values
    sources: Values
    outputs: slice  # among those rows


def by_modes(lead: Any, number: int, orbitals: int, energy: Any, args: Any, params: Any) -> Terms:
    propagating, stabilised = lead.modes(energy, args, params=params)
    count, hopping = stabilised.nmodes, stabilised.sqrt_hop
    outer, inner = np.asarray(stabilised.vecs), np.asarray(stabilised.vecslmbdainv)
    if len(outer) == 0:
        return Terms(propagating, np.zeros((orbitals, orbitals), complex), np.zeros((orbitals, 0), complex), slice(0))
    hopping = np.eye(len(outer)) if hopping is None else np.asarray(hopping)
    if len(hopping) != orbitals:
        raise InputError(f"lead {number} has modes on {len(hopping)} orbitals, but its interface has {orbitals}")
    modes = np.vstack([-hopping @ outer, inner]).astype(complex)
    matching = np.vstack([np.zeros((orbitals, orbitals)), -hopping.conj().T])
    return Terms(
        propagating, np.hstack([matching, modes[:, count:]]), -modes[:, :count], slice(orbitals, orbitals + count)
    )


def by_self_energy(lead: Any, number: int, orbitals: int, energy: Any, args: Any, params: Any) -> Terms:
    if hasattr(lead, "selfenergy"):
        sigma = np.asarray(lead.selfenergy(energy, args, params=params))
    else:
        sigma = lead.modes(energy, args, params=params)[1].selfenergy()
    if sigma.shape != (orbitals, orbitals):
        raise InputError(f"lead {number} has a self-energy of the shape {sigma.shape}, but {orbitals} orbitals")
    return Terms(sigma, -sigma.astype(complex), np.eye(orbitals, dtype=complex), slice(orbitals))


def by_modes_if_any(lead: Any, number: int, orbitals: int, energy: Any, args: Any, params: Any) -> Terms:
    """A lead that has only a self-energy takes what comes to it, and has no place in a scattering matrix."""
    if hasattr(lead, "modes"):
        return by_modes(lead, number, orbitals, energy, args, params)
    none = kwant.physics.PropagatingModes(np.zeros((orbitals, 0)), np.zeros(0), np.zeros(0))
    none.block_nmodes = [0]
    block = by_self_energy(lead, number, orbitals, energy, args, params).block
    return Terms(none, block, np.zeros((orbitals, 0), complex), slice(0))
