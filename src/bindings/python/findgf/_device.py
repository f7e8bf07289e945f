"""What describes a device. The names are those of the device file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._core import default

Reals = NDArray[np.float64]
Sweep = float | Sequence[float]
Bounds = tuple[float, float] | None

LEAD_BLOCKS = ("h00", "h01", "coupling", "s00", "s01", "coupling_overlap")
SHIFTED_NOTE = "the leads' bands have been shifted by their mu"


class Spin(NamedTuple):
    """In place of H or of one of its blocks, for a collinear magnet."""

    up: Any
    down: Any


@dataclass
class Lead:
    """A half-line of cells. `h01` goes from a cell to the next, away from the device; `coupling` is device x cell.

    A list for `mu` is swept. `holes_of` names the lead whose electrons these are the holes of, which then sets `mu`
    and `temperature`. The spectra take the lead at E + i * eta.
    """

    h00: Any
    h01: Any
    coupling: Any
    mu: Sweep = 0.0
    temperature: float = default("lead", "temperature")
    name: str = ""
    s00: Any = None
    s01: Any = None
    coupling_overlap: Any = None
    holes_of: str = ""
    eta: float = 0.0


@dataclass
class Contact:
    """A lead without bands, on some `orbitals` or on those in a box.

    It has a `broadening`, for a self-energy of -i * broadening / 2 on each, or a `self_energy` that gives the matrix on
    them at a complex energy. `band_edges` are where that function's broadening is not smooth; it must be 0 below the
    lowest. With an `offset`, Poisson's equation holds U = mu + offset there.
    """

    orbitals: Sequence[int] | None = None
    broadening: float = 0.0
    mu: Sweep = 0.0
    temperature: float = default("lead", "temperature")
    name: str = ""
    x: Bounds = None
    y: Bounds = None
    z: Bounds = None
    self_energy: Callable[[complex], ArrayLike] | None = None
    band_edges: Sequence[float] = ()
    offset: float | None = None
    holes_of: str = ""
    eta: float = 0.0


@dataclass
class Device:
    """Matrices are SciPy sparse or NumPy arrays, in eV. `positions` has x, y and perhaps z for each orbital.

    If the device is periodic across the current, any matrix may be a dict from a lattice vector (r1, r2) to its block.

    With `is_share`, H and S are this rank's share, of full shape, and the ranks' shares add up to the whole. The
    positions then follow those of the rank before, and the results over orbitals and bonds come in shares too.

    The spectra take the device at E + i * eta. `self_energy` is a fixed matrix of any kind, which no reservoir feeds.

    For Poisson's equation the positions are in nm, and `lattice` has a row for each lattice vector across.
    """

    hamiltonian: Any
    leads: list[Any]  # each a Lead or a Contact
    overlap: Any = None
    positions: ArrayLike | None = None
    is_share: bool = False
    spin_degeneracy: float | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    eta: float = 0.0
    self_energy: Any = None
    lattice: ArrayLike | None = None


@dataclass
class KPoints:
    """`values` has a row for each, in units of the two reciprocal lattice vectors across the current.

    The weights are scaled to add up to `total`.
    """

    values: ArrayLike
    weights: ArrayLike | None = None
    total: float = 1.0


@dataclass
class Phonon:
    """A mode with local coupling: its energy in eV, or 0 if it is elastic, its strength D in eV^2, and the lattice's
    temperature.

    On a Grid, `deformation_potential` (eV if elastic, else eV/nm), `mass_density` (kg/m^3) and, for an elastic mode,
    `sound_velocity` (m/s) may stand for the strength. With `valleys="other"` it scatters into the other valleys.
    """

    energy: float
    strength: float | None = None
    temperature: float = default("phonon", "temperature")
    deformation_potential: float | None = None
    mass_density: float | None = None
    sound_velocity: float | None = None
    valleys: str = default("phonon", "valleys")

    def __post_init__(self) -> None:
        if self.strength is None and self.deformation_potential is None:
            raise ValueError("a Phonon needs a strength, or a deformation_potential")


@dataclass
class Valley:
    """A band minimum. `mass` is one number, or three: along the grid's axes and then its free directions."""

    mass: float | Sequence[float]
    degeneracy: float = default("valley", "degeneracy")


@dataclass
class Region:
    """A box, from and to in nm along each axis. What it sets overrides the regions before it.

    `mass` is a number, or with valleys a list with one number or three for each.
    """

    x: Bounds = None
    y: Bounds = None
    z: Bounds = None
    doping: float | None = None
    permittivity: float | None = None
    insulator: bool | None = None
    mass: float | Sequence[float | Sequence[float]] | None = None
    band_offset: float | None = None
    donors: float | None = None


@dataclass
class Grid:
    """An effective-mass device. `mu`, `temperature` and `names` are those of its two leads.

    The first two `contacts` take the place of those, unless they are None. Any more are further leads.

    With `modes`, a number or "auto", it is solved in so many of each slice's lowest modes.
    """

    shape: Sequence[int]
    spacing: float | Sequence[float]
    effective_mass: float | None = None
    potential: ArrayLike | None = None
    free_dimensions: int = 0
    valleys: Sequence[Valley] = ()
    mu: tuple[Sweep, Sweep] = (0.0, 0.0)
    temperature: float | tuple[float, float] = default("lead", "temperature")
    names: tuple[str, str] = ("lead0", "lead1")
    regions: Sequence[Region] = ()
    contacts: Sequence[Contact | None] = ()
    modes: int | str | None = None


@dataclass
class Gate:
    """Gates of one name are tied, and only the first needs the voltage. A list for that is swept."""

    name: str = "gate"
    voltage: Sweep | None = None
    x: Bounds = None
    y: Bounds = None
    z: Bounds = None
    offset: float = default("gate", "offset")


@dataclass
class Poisson:
    """Self-consistent electrostatics. `permittivity` and `doping` are numbers, or arrays of the Grid's shape.

    Any other device needs positions, and gets a mesh with this `spacing` in the box `x`, `y` and `z`. `neutral` has the
    electrons on a neutral orbital, as a number or an array.

    In place of either, `electrostatics(density, potential, voltages, mu)` gives the next potential. `voltages` is a
    dict by the gates' names, and their boxes are not used.
    """

    permittivity: ArrayLike = 1.0
    doping: ArrayLike = 0.0
    regions: Sequence[Region] = ()
    gates: Sequence[Gate] = ()
    tolerance: float = default("poisson", "tolerance")
    max_iterations: int = default("poisson", "max_iterations")
    electrostatics: Callable[[Reals, Reals, dict[str, float], list[float]], ArrayLike] | None = None
    spacing: float = default("poisson", "spacing")
    x: Bounds = None
    y: Bounds = None
    z: Bounds = None
    neutral: ArrayLike | None = None
