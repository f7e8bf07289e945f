"""The Hamiltonians that a TBtrans input names."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from .._device import Reals
from .._errors import InputError
from .._sisl_blocks import Blocks, added, blocks_of
from .fdf import Fdf
from .values import energy, plain

_ENDINGS = ("TS.HSX", "TSHS", "HSX", "nc")


def _shares_at(voltage: float, voltages: Reals, method: str) -> Reals:
    """Of each file. Beyond the sorted `voltages`, the last two go on in a straight line."""
    each = np.eye(len(voltages))
    if method == "spline" and voltages[0] < voltage < voltages[-1]:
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

    def _path(self, names: list[str]) -> Path:
        paths = [self._fdf.path.parent / name for name in names]
        if path := next((path for path in paths if path.is_file()), None):
            return path
        raise InputError(f"{self._fdf.path}: there is no file {' or '.join(map(str, paths))}")

    def read(self, *names: str) -> Any:
        """From the first of these files that is there, with energies from its Fermi level."""
        import sisl

        path = self._path(list(names))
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

    def additions(self, device: Any, spins: list[int]) -> list[Blocks]:
        """What the files dH and dSE add to each spin's H."""
        total: list[Blocks] = [{} for _ in spins]
        for label in "dH", "dSE":
            if name := self._fdf.word(label, ""):
                delta = self._delta(self._path([name]), device, spins)
                total = [added(sums, 1, blocks) for sums, blocks in zip(total, delta, strict=True)]
        return total

    def _delta(self, path: Path, device: Any, spins: list[int]) -> list[Blocks]:
        import sisl

        try:
            file = sisl.io.tbtrans.deltancSileTBtrans(path)
            levels = sorted(group for group in file.groups if group.startswith("LEVEL"))
            delta = file.read_delta() if levels == ["LEVEL-1"] else None
        except Exception as error:
            raise InputError(f"sisl cannot read {path}: {error}") from error
        if delta is None:
            raise ValueError(f"{path.name} has {', '.join(levels)}; only LEVEL-1, with no k or E in it, is supported")
        if delta.no != device.no or not device.spin.is_diagonal:
            raise ValueError(f"{path.name} must have the device's {device.no} orbitals, and the spin must be collinear")
        return [blocks_of(delta, spin, path.name) for spin in spins]
