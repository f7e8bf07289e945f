"""What a run of transport gives."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._device import Reals
from ._patterns import Indices


@dataclass(frozen=True)
class IntegrationReport:
    """How the integrals came about. `error` is the worst one's, relative to its largest entry."""

    points: int
    error: float
    contour: NDArray[np.complex128]
    energy: Reals
    current_spectrum: Reals


@dataclass(frozen=True)
class Convergence:
    """How a self-consistent loop has ended. `error` is its last change."""

    iterations: int
    resumed: int
    error: float
    converged: bool


@dataclass(frozen=True)
class TransferCurve:
    """The first lead's current against the first swept gate. `swing` is in mV a decade, `threshold` in V
    and `dibl` in mV/V."""

    points: list[int]
    on_current: float
    off_current: float
    swing: float | None
    threshold: float | None = None
    dibl: float | None = None


@dataclass(frozen=True)
class TransportResults:
    """The datasets of results.h5, and the report. What was not computed is None.

    With a sweep, the datasets have a first axis for its points, and `bias_points` has each one's own results.
    """

    lead_names: list[str]
    energy: Reals
    transmission: Reals | None
    dos: Reals | None
    density: Reals | None
    current: Reals | None
    bond_from: Indices | None
    bond_to: Indices | None
    bond_current: Reals | None
    ldos: Reals | None
    spectral_density: Reals | None
    conductance: float | None
    conservation_error: float | None
    energies_resumed: int
    warnings: list[str]
    notes: list[str]
    first_orbital: int = 0
    linear_conductance: float | None = None
    integration: IntegrationReport | None = None
    transmission_spin: Reals | None = None
    dos_spin: Reals | None = None
    transmission_k: Reals | None = None
    transmission_eigenvalues: Reals | None = None
    shot_noise: Reals | None = None
    reflection: Reals | None = None
    bulk_transmission: Reals | None = None
    lead_dos: Reals | None = None
    born: Convergence | None = None
    heat_current: Reals | None = None
    lattice_power: Reals | None = None
    planes: Reals | None = None
    current_profile: Reals | None = None
    poisson: Convergence | None = None
    potential: Reals | None = None
    gate_voltage: Reals | None = None
    mu: Reals | None = None
    bias_points: list["TransportResults"] = field(default_factory=list)
    transfer_curves: list[TransferCurve] = field(default_factory=list)
    warning_codes: list[str] = field(default_factory=list)
    seebeck: float | None = None
    thermal_conductance: float | None = None
    density_matrix: NDArray[np.complex128] | None = None
    energy_density_matrix: NDArray[np.complex128] | None = None
    entry_row: Indices | None = None
    entry_col: Indices | None = None
    entry_cell: Indices | None = None
    lead_ldos: Reals | None = None
    link_transmission: Reals | None = None
    link_from: Indices | None = None
    link_to: Indices | None = None
    link_cell: Indices | None = None
    valley_density: Reals | None = None
    net_charge: Reals | None = None
    gate_charge: Reals | None = None
    band_edge: Reals | None = None
    concentration: Reals | None = None
    valley_concentration: Reals | None = None
    mesh_potential: Reals | None = None
    mesh_x: Reals | None = None
    mesh_y: Reals | None = None
    mesh_z: Reals | None = None
    modes: Reals | None = None
    subbands: Reals | None = None
    mode_error: float | None = None


def results_of(found: dict[str, Any], entries: int = 0) -> TransportResults:
    """A sweep's points do not list the density matrix's `entries` again."""
    entries = entries or len(found["entry_row"])
    count, leads = len(found["energy"]), len(found["lead_names"])
    lengths = {"energy": count, "lead": leads, "to": leads, "from": leads, "spin": 2, "part": 2, "entry": entries}
    lengths |= {axis: len(found[f"mesh_{axis}"]) for axis in "xyz"}
    shapes = {name: [lengths.get(axis, -1) for axis in axes] for name, axes in _core.datasets().items()}
    shapes["entry_cell"] = shapes["link_cell"] = [-1, 2]
    shapes["valley_density"] = shapes["valley_concentration"] = [-1, len(found["density"])]
    shapes["subbands"] = [len(found["modes"]), -1, 3]
    points = [results_of(point | {"lead_names": found["lead_names"]}, entries) for point in found["bias_points"]]
    for name, value in found.items():
        if not isinstance(value, np.ndarray) or name == "energy":
            continue
        if value.size:
            found[name] = value.reshape(shapes.get(name, (-1,)))
            if name.endswith("density_matrix"):
                found[name] = found[name][:, 0] + 1j * found[name][:, 1]
        elif points and getattr(points[0], name) is not None:
            found[name] = np.stack([getattr(point, name) for point in points])
        else:
            found[name] = None
    if report := found["integration"]:
        report["current_spectrum"] = report["current_spectrum"].reshape(-1, leads)
        found["integration"] = IntegrationReport(**report)
    for loop in ("born", "poisson"):
        found[loop] = found[loop] and Convergence(**found[loop])
    found |= {"bias_points": points, "transfer_curves": [TransferCurve(**curve) for curve in found["transfer_curves"]]}
    return TransportResults(**found)
