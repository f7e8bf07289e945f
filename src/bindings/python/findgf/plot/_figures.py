"""What the pictures share."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

Reals = NDArray[np.float64]
MOST_CURVES = 12
_COMMON = ("energy", "lead_names", "positions", "planes", "kpoints", "listed_orbitals")  # to a sweep's points


def panels_of(count: int, height: float = 2.8) -> tuple[Any, Any]:
    figure = Figure(figsize=(7, height * count), layout="constrained")
    return figure, figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0]


def add_legend(panel: Any, **style: Any) -> None:
    """Names stay text, whatever signs they hold."""
    for label in panel.legend(fontsize="small", **style).get_texts():
        label.set_parse_math(False)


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
    def per_length(self) -> str:
        return ("", "/nm", "/nm²")[int(self._file.attrs.get("free_dimensions", 0))]
