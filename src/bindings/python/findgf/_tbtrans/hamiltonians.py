"""The Hamiltonians that a TBtrans input names."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._device import Reals
from .._errors import InputError
from .fdf import Fdf
from .values import energy, plain

_ENDINGS = ("TS.HSX", "TSHS", "HSX", "nc")


def _shares_at(voltage: float, voltages: Reals, method: str) -> Reals:
    """Of each file. Beyond the sorted `voltages`, the last two go on in a straight line."""
    each = np.eye(len(voltages))
    if method == "spline" and voltages[0] < voltage < voltages[-1]:
        from scipy.interpolate import CubicSpline

        return np.asarray(CubicSpline(voltages, each, bc_type="natural")(voltage))
    k = int(np.clip(np.searchsorted(voltages, voltage), 1, len(voltages) - 1))
    return np.asarray(
        each[k - 1] + (each[k] - each[k - 1]) * (voltage - voltages[k - 1]) / (voltages[k] - voltages[k - 1])
    )


class Hamiltonians:
    """Reads each file once. `warnings` has what may make the results wrong."""

    def __init__(self, fdf: Fdf) -> None:
        self._fdf = fdf
        self._known: dict[Path, Any] = {}
        self.warnings: list[str] = []

    def read(self, *names: str) -> Any:
        """From the first of these files that is there, with energies from its Fermi level."""
        import sisl

        path = self._fdf.file(*names)
        if path not in self._known:
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always")
                try:
                    file = sisl.get_sile(path)
                    self._known[path] = file.read_hamiltonian()
                    if isinstance(file, sisl.io.siesta.hsxSileSiesta):
                        file.read_fermi_level()
                except Exception as error:
                    raise InputError(f"sisl cannot read a Hamiltonian from {path}: {error}") from error
            if any("Fermi" in each.category.__name__ for each in said):
                self.warnings.append(
                    f"{path.name} has no Fermi level, so its energies count from 0 eV and may not line up with those "
                    "of the other files; use a TSHS file, or the HSX of a finished run of SIESTA 5"
                )
        return self._known[path]

    def device(self, voltage: float) -> Any:
        fdf = self._fdf
        if listed := fdf.lines("HS.Files"):
            return self._interpolated(sorted((energy(line[1:], v=1), line[0]) for line in listed), voltage)
        label = fdf.word("SystemLabel", "siesta", ("",))
        name = fdf.word("HS", "") or fdf.word("TSHS", "")
        return self.read(*([name] if name else [f"{label}.{ending}" for ending in _ENDINGS]))

    def _interpolated(self, files: list[tuple[float, str]], voltage: float) -> Any:
        voltages = np.array([each for each, _ in files])
        if len(files) < 2 or not np.diff(voltages).all():
            raise ValueError("it takes two files or more, each at a voltage of its own")
        parts = [self.read(name) for _, name in files]
        first = parts[0]
        if any(part.shape != first.shape or np.any(part.nsc != first.nsc) or part.spin != first.spin for part in parts):
            raise ValueError("the files must have the same orbitals, supercells and spin")
        if (method := plain(self._fdf.word("HS.Interp", "spline"))) not in ("spline", "linear"):
            raise ValueError(f"{method!r} is neither spline nor linear")
        if not voltages[0] - 1e-6 <= voltage <= voltages[-1] + 1e-6:
            self.warnings.append(
                f"H is extrapolated to {voltage:g} V from files for {voltages[0]:g} to {voltages[-1]:g} V"
            )
        shares = _shares_at(voltage, voltages, method)
        dimensions = range(first.shape[-1] - (not first.orthogonal))
        sums = [sum(share * part.tocsr(k) for share, part in zip(shares, parts, strict=True)) for k in dimensions]
        overlap = None if first.orthogonal else first.tocsr(first.S_idx)
        return type(first).fromsp(first.geometry, sums, S=overlap, spin=first.spin)
