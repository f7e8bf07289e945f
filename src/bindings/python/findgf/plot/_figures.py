"""What the pictures share."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

Reals = NDArray[np.float64]
MOST_CURVES = 12
# What a sweep's points have in common.
_COMMON = ("energy", "lead_names", "positions", "planes", "kpoints", "listed_orbitals", "mesh_x", "mesh_y", "mesh_z")


def panels_of(count: int, height: float = 2.8) -> tuple[Any, Any]:
    figure = Figure(figsize=(7, height * count), layout="constrained")
    return figure, figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0]


def add_legend(panel: Any, **style: Any) -> None:
    """Names stay text, whatever signs they hold."""
    for label in panel.legend(fontsize="small", **style).get_texts():
        label.set_parse_math(False)


def carrying(energy: Reals, currents: Reals) -> tuple[float, float]:
    """The energies between which the leads' currents can be seen, and one more at each end."""
    sizes = abs(currents).max(axis=1)
    seen = np.flatnonzero(sizes >= 1e-4 * sizes.max())
    return energy[max(seen[0] - 1, 0)], energy[min(seen[-1] + 1, len(energy) - 1)]


class Point:
    """The datasets of one bias point. Of a sweep it is the one with the largest current."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self.index: int | None = None
        if "mu" in file and file["mu"].ndim == 2:
            sizes = abs(file["current"][:, 0]) if "current" in file else np.arange(len(file["mu"]))
            self.index = int(np.argmax(np.nan_to_num(sizes) * (file["converged"][:] if "converged" in file else 1)))

    def __contains__(self, name: str) -> bool:
        return name in self._file

    def __getitem__(self, name: str) -> Any:
        found = self._file[name]
        if self.index is None or name in _COMMON or name.endswith(("from", "to")):
            return found
        return found[str(self.index)] if name == "integration" else found[self.index]

    @property
    def bias(self) -> str:
        """In words; empty if the file does not have it."""
        parts: list[str] = []
        for names, values, form in (
            ("gate_names", "gate_voltage", "{}: {:g} V"),
            ("lead_names", "mu", "μ of {}: {:g} eV"),
        ):
            if values in self and len(self._file[names]):
                parts += map(form.format, self._file[names].asstr(errors="replace")[:], self[values][:])
        return ",   ".join(parts[:MOST_CURVES])

    @property
    def length_unit(self) -> str:
        """To stand after the name of an axis."""
        units = self._file["positions"].attrs.get("units") if "positions" in self else None
        return " (nm)" if units in ("nm", b"nm") else ""

    @property
    def per_length(self) -> str:
        return ("", "/nm", "/nm²")[int(self._file.attrs.get("free_dimensions", 0))]
