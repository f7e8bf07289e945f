"""A silicon wire's mobility with acoustic phonons: from its resistance against length, and by Kubo and Greenwood."""

import findgf
import numpy as np
from numpy.typing import NDArray

SPACING, ACROSS, KELVIN, MU = 0.6, 4, 300, 0.05  # the walls are 3 nm apart, and mu is below the bands
MASSES = [(0.92, 0.19, 0.19), (0.19, 0.92, 0.19), (0.19, 0.19, 0.92)]
XI, RHO, SOUND = 14.6, 2330, 9000
KT, CHARGE, QUANTUM = 8.617333262e-5 * KELVIN, 1.602176634e-19, 2 * 3.874045865e-5


def resistance_and_electrons(nodes: int) -> tuple[float, float]:
    """The electrons are for each nm, in the middle of the wire."""
    bias = 1e-4
    valleys = [findgf.Valley(mass, degeneracy=2) for mass in MASSES]
    wire = findgf.Grid([nodes, ACROSS, ACROSS], SPACING, valleys=valleys, mu=(MU + bias / 2, MU - bias / 2))
    acoustic = findgf.Phonon(0, deformation_potential=XI, mass_density=RHO, sound_velocity=SOUND)
    results = findgf.transport(wire, phonons=[acoustic], observables=["current", "density"], integration=3e-3)
    assert results.current is not None and results.density is not None
    slices = results.density.reshape(nodes, -1).sum(axis=1)
    return bias / results.current[0], slices[nodes // 2 - 2 : nodes // 2 + 2].mean() / SPACING


def kubo_greenwood() -> tuple[float, float]:
    """The conductivity and the electrons, with Fermi's golden rule between the wire's own subbands."""
    strength = XI**2 * KT * CHARGE / (RHO * SOUND**2 * (SPACING * 1e-9) ** 3)
    angles = np.pi * np.arange(1, ACROSS + 1) / (ACROSS + 1)
    squares = 2 / (ACROSS + 1) * np.sin(np.outer(angles, np.arange(1, ACROSS + 1))) ** 2
    overlaps = np.kron(squares @ squares.T, squares @ squares.T)
    k: NDArray[np.float64] = (np.arange(4000) + 0.5) * np.pi / 4000
    conductivity = electrons = 0.0
    for mass in MASSES:
        t, ty, tz = 0.0380998212 / (np.array(mass) * SPACING**2)
        edges = np.add.outer(2 * ty * (1 - np.cos(angles)), 2 * tz * (1 - np.cos(angles))).ravel()
        for edge, overlap in zip(edges, overlaps, strict=True):
            energy = edge + 2 * t * (1 - np.cos(k))
            sines = 1 - (1 - (energy[:, None] - edges) / (2 * t)) ** 2
            width = strength * np.where(sines > 0, 1 / (t * np.sqrt(np.abs(sines))), 0) @ overlap
            filled = 1 / (1 + np.exp((energy - MU) / KT))
            path = 4 * t * SPACING * np.sin(k) / width
            conductivity += 2 * QUANTUM * np.pi * np.mean(path * filled * (1 - filled) / KT * 2 * t * np.sin(k))
            electrons += 4 * np.mean(filled) / SPACING
    return conductivity, electrons


lengths = np.array([30, 50, 70])
resistances, electrons = np.transpose([resistance_and_electrons(int(nodes)) for nodes in lengths])
for length, resistance in zip(SPACING * lengths, resistances, strict=True):
    print(f"{length:.0f} nm: {resistance:.4g} ohm")
slope = np.polyfit(SPACING * lengths, resistances, 1)[0]
for name, (conductivity, density) in ("resistance", (1 / slope, electrons[-1])), ("Kubo-Greenwood", kubo_greenwood()):
    mobility = 1e-14 * conductivity / (CHARGE * density)
    print(f"{name}: {conductivity:.3g} S nm, {density:.3g} electrons/nm, {mobility:.0f} cm^2/Vs")
