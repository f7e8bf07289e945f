"""What describes a device. The names are those of the device file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Reals = NDArray[np.float64]
Sweep = float | Sequence[float]
Bounds = tuple[float, float] | None

LEAD_BLOCKS = ("h00", "h01", "coupling", "s00", "s01", "coupling_overlap")
SPIN_NOTE = "each orbital counts for two spins; a model that has spin among its orbitals needs spin_degeneracy = 1"


class Spin(NamedTuple):
    """In place of H or of one of its blocks, for a collinear magnet."""

    up: Any
    down: Any


@dataclass
class Lead:
    """A half-line of cells. `h01` goes from a cell to the next, away from the device; `coupling` is device x cell.

    A list for `mu` is swept.
    """

    h00: Any
    h01: Any
    coupling: Any
    mu: Sweep = 0.0
    temperature: float = 300.0
    name: str = ""
    s00: Any = None
    s01: Any = None
    coupling_overlap: Any = None


@dataclass
class Device:
    """Matrices are SciPy sparse or NumPy arrays, in eV. `positions` has x, y and perhaps z for each orbital.

    If the device is periodic across the current, any matrix may be a dict from a lattice vector (r1, r2) to its block.

    With `is_share`, H and S are this rank's share, of full shape, and the ranks' shares add up to the whole. The
    positions then follow those of the rank before, and the results over orbitals and bonds come in shares too.
    """

    hamiltonian: Any
    leads: list[Lead]
    overlap: Any = None
    positions: ArrayLike | None = None
    is_share: bool = False
    spin_degeneracy: float | None = None
    notes: list[str] = field(default_factory=list)


@dataclass
class KPoints:
    """`values` has a row for each, in units of the two reciprocal lattice vectors across the current."""

    values: ArrayLike
    weights: ArrayLike | None = None


@dataclass
class Phonon:
    energy: float
    strength: float
    temperature: float = 300.0


@dataclass
class Valley:
    mass: float | Sequence[float]
    degeneracy: float = 1.0


@dataclass
class Grid:
    """An effective-mass device. `mu`, `temperature` and `names` are those of its two leads."""

    shape: Sequence[int]
    spacing: float
    effective_mass: float | None = None
    potential: ArrayLike | None = None
    free_dimensions: int = 0
    valleys: Sequence[Valley] = ()
    mu: tuple[Sweep, Sweep] = (0.0, 0.0)
    temperature: float | tuple[float, float] = 300.0
    names: tuple[str, str] = ("lead0", "lead1")


@dataclass
class Region:
    x: Bounds = None
    y: Bounds = None
    z: Bounds = None
    doping: float | None = None
    permittivity: float | None = None
    insulator: bool | None = None


@dataclass
class Gate:
    """Gates of one name are tied, and only the first needs the voltage. A list for that is swept."""

    name: str = "gate"
    voltage: Sweep | None = None
    x: Bounds = None
    y: Bounds = None
    z: Bounds = None
    offset: float = 0.0


@dataclass
class Poisson:
    """Self-consistent electrostatics. `permittivity` and `doping` are numbers, or arrays of the Grid's shape.

    For any other device, `electrostatics(density, potential, voltages, mu)` gives the next potential. `voltages` is a
    dict by the gates' names, and their boxes are not used.
    """

    permittivity: ArrayLike = 1.0
    doping: ArrayLike = 0.0
    regions: Sequence[Region] = ()
    gates: Sequence[Gate] = ()
    tolerance: float = 1e-5
    max_iterations: int = 40
    electrostatics: Callable[[Reals, Reals, dict[str, float], list[float]], ArrayLike] | None = None


def each_block(matrix: Any, change: Callable[[Any], Any]) -> Any:
    """The same with every spin's and every lattice vector's block changed."""
    if matrix is None:
        return None
    if isinstance(matrix, Spin):
        return Spin(*(each_block(part, change) for part in matrix))
    if isinstance(matrix, Mapping) and not hasattr(matrix, "shape"):
        return {cell: change(block) for cell, block in matrix.items()}
    return change(matrix)


def blocks_by_cell(matrix: Any, name: str) -> dict[tuple[int, int], Any]:
    if not isinstance(matrix, Mapping) or hasattr(matrix, "shape"):
        return {(0, 0): matrix}
    blocks = {}
    for key, block in matrix.items():
        cell = np.atleast_1d(key)
        if cell.ndim != 1 or not 1 <= len(cell) <= 2 or cell.dtype.kind not in "iu":
            raise ValueError(f"{name} has the key {key!r}, but a lattice vector across is one or two integers")
        blocks[int(cell[0]), int(cell[1]) if len(cell) > 1 else 0] = block
    if not blocks:
        raise ValueError(f"{name} has no block")
    return blocks
