"""Writes the example devices, each into a folder of its own: python3 make_devices.py DIR."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.spatial import KDTree

Points = NDArray[np.float64]
HOPPING_GAAS = 0.0380998212 / 0.067  # eV, on a grid of 1 nm
BOND = 0.142  # nm, in graphene


def save(folder: Path, name: str, matrix: Any) -> None:
    scipy.io.mmwrite(str(folder / name), sp.coo_matrix(matrix), precision=17)


def point_contact(folder: Path) -> None:
    """A saddle in a GaAs electron gas. Each subband that clears it adds a step of 2e^2/h."""
    x, y = np.meshgrid(np.arange(100) - 49.5, np.arange(48) - 23.5, indexing="ij")
    np.savetxt(folder / "potential.txt", np.exp(-((x / 22) ** 2)) * (0.002 + 6e-5 * y**2))
    (folder / "device.toml").write_text(
        """[grid]
shape = [100, 48]
spacing = 3.0
effective_mass = 0.067
potential = "potential.txt"

[[lead]]
name = "source"
mu = 0.0125
temperature = 4

[[lead]]
name = "drain"
mu = 0.0115
temperature = 4

[energy]
min = 0.0
max = 0.02
count = 201

[integration]
"""
    )


def resonant_diode(folder: Path) -> None:
    """Two barriers of 2 nm around a well of 5 nm, under a bias of 0.1 V."""
    x = 0.25 * np.arange(160)
    barriers = 0.3 * ((abs(x - 19.875) > 2.5) & (abs(x - 19.875) < 4.5))
    np.savetxt(folder / "potential.txt", barriers - 0.1 * np.clip((x - 14) / 12, 0, 1))
    (folder / "device.toml").write_text(
        """[grid]
shape = [160]
spacing = 0.25
effective_mass = 0.067
potential = "potential.txt"

[[lead]]
name = "emitter"
mu = 0.05
temperature = 77

[[lead]]
name = "collector"
mu = -0.05
temperature = 77

[energy]
min = -0.1205
max = 0.3
count = 421

[integration]
tolerance = 1e-4

[dephasing]
strength = 0.002

[output]
per_energy = ["ldos"]
"""
    )


class Lattice:
    """Sites with one hopping between those a bond apart, in a field of `flux` radians per unit of area."""

    def __init__(self, sites: Points, bond: float, hopping: float, onsite: float = 0, flux: float = 0) -> None:
        self.sites, self.bond, self.hopping, self.onsite, self.flux = sites, bond, hopping, onsite, flux

    def between(self, rows: Points, cols: Points, field: bool = True) -> Any:
        near = KDTree(rows).sparse_distance_matrix(KDTree(cols), 1.01 * self.bond, output_type="ndarray")
        a, b = rows[near["i"]], cols[near["j"]]
        phase = np.exp(1j * self.flux * (a[:, 0] - b[:, 0]) * (a[:, 1] + b[:, 1]) / 2) if field and self.flux else 1
        values = np.where(near["v"] < self.bond / 2, self.onsite, -self.hopping * phase)
        return sp.coo_matrix((values, (near["i"], near["j"])), shape=(len(rows), len(cols)))

    def device(self, folder: Path, potential: Any = 0) -> str:
        save(folder, "H.mtx", self.between(self.sites, self.sites) + sp.diags(potential * np.ones(len(self.sites))))
        np.savetxt(folder / "positions.txt", self.sites)
        return '[device]\nhamiltonian = "H.mtx"\npositions = "positions.txt"\n'

    def lead(self, folder: Path, name: str, cell: Points, period: tuple[float, float], mu: float, kelvin: float) -> str:
        # The gauge repeats along x only, so a lead along y is left without the field.
        field = period[1] == 0
        blocks = {"h00": (cell, cell), "h01": (cell, cell + period), "coupling": (self.sites, cell)}
        text = f'\n[[lead]]\nname = "{name}"\nmu = {mu}\ntemperature = {kelvin}\n'
        for block, (rows, cols) in blocks.items():
            save(folder, f"{name}_{block}.mtx", self.between(rows, cols, field))
            text += f'{block} = "{name}_{block}.mtx"\n'
        return text


def armchair_cells(lines: int, cells: range) -> Points:
    cell = [(x + 1.5 * (k % 2), k * np.sqrt(3) / 2) for k in range(lines) for x in (0, 1)]
    return BOND * np.array([(x + 3 * k, y) for k in cells for x, y in cell])


def graphene_ribbon(folder: Path) -> None:
    """A metallic armchair ribbon with a hole. At 0 eV its leads' self-energy has a pole."""
    sites = armchair_cells(23, range(16))
    lattice = Lattice(sites[np.hypot(*(sites - sites.mean(axis=0)).T) > 0.5], BOND, 2.7)
    (folder / "device.toml").write_text(
        lattice.device(folder)
        + lattice.lead(folder, "left", armchair_cells(23, range(-1, 0)), (-3 * BOND, 0), 0.3, 300)
        + lattice.lead(folder, "right", armchair_cells(23, range(16, 17)), (3 * BOND, 0), 0.1, 300)
        + "\n[energy]\nmin = -1.5\nmax = 1.5\ncount = 241\n\n[integration]\n"
        + '\n[output]\nobservables = ["transmission", "dos", "current", "bond_current"]\n'
    )


def ribbon_transistor(folder: Path) -> None:
    """An armchair ribbon of 12 nm with a gap of 0.7 eV, between two metals and over a gate."""
    (folder / "device.toml").write_text(
        Lattice(armchair_cells(13, range(28)), BOND, 2.7).device(folder)
        + """
[[lead]]
name = "source"
x = [0, 0.4]
broadening = 1.0
mu = 0.0
offset = 0.0

[[lead]]
name = "drain"
x = [11.45, 12]
broadening = 1.0
mu = -0.3
offset = 0.0

[poisson]
permittivity = 3.9
neutral = 1.0

[[gate]]
name = "gate"
x = [1, 10.8]
z = [-0.6, -0.6]
voltage = { min = -0.6, max = 0.9, count = 16 }

[integration]
tolerance = 1e-3
"""
    )


def hall_bar(folder: Path) -> None:
    """A disordered GaAs bar in 8 T, with a probe on each side. Its Landau levels are 14 meV apart."""
    spacing, length, width = 3.0, 70, 44

    def block(xs: range, ys: range) -> Points:
        return spacing * np.array([(x, y) for x in xs for y in ys], dtype=float)

    hopping = HOPPING_GAAS / spacing**2
    lattice = Lattice(block(range(length), range(width)), spacing, hopping, 4 * hopping, flux=8 / 658.212)
    probe = range(length // 2 - 8, length // 2 + 8)
    device = (
        lattice.device(folder, 0.006 * (np.random.default_rng(1).random(length * width) - 0.5))
        + lattice.lead(folder, "source", block(range(-1, 0), range(width)), (-spacing, 0), 0.016, 4)
        + lattice.lead(folder, "drain", block(range(length, length + 1), range(width)), (spacing, 0), 0.012, 4)
        + lattice.lead(folder, "top", block(probe, range(width, width + 1)), (0, spacing), 0.016, 4)
        + lattice.lead(folder, "bottom", block(probe, range(-1, 0)), (0, -spacing), 0.012, 4)
    )
    spectrum = '\n[energy]\nmin = 0.0\nmax = 0.045\ncount = 151\n\n[output]\nobservables = ["transmission", "dos"]\n'
    (folder / "device.toml").write_text(device + spectrum)
    (folder / "bias-window.toml").write_text(device + "\n[integration]\ntolerance = 1e-4\n")


def wire(folder: Path) -> None:
    """A and Sigma< for `findgf solve`: a disordered 150 x 150 grid in which every site scatters."""
    n = 150
    random = np.random.default_rng(1)
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n))
    save(folder, "A.mtx", sp.diags(0.7 + 0.01j - 0.3 * random.random(n * n)) - sp.kronsum(line, line))
    save(folder, "sigma.mtx", sp.diags(0.02j * random.random(n * n)))


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    for make in (point_contact, graphene_ribbon, ribbon_transistor, hall_bar, resonant_diode, wire):
        target = Path(sys.argv[1]) / make.__name__.replace("_", "-")
        target.mkdir(parents=True, exist_ok=True)
        make(target)
