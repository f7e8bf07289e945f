"""A TBtrans input, as a device and the settings of a run."""

from pathlib import Path
from typing import Any

from .._device import Device, KPoints
from .._errors import InputError
from .._sisl import Junction
from .._sisl_electrode import Electrode
from .electrodes import atoms_of, electrodes_of
from .fdf import ANY_PROGRAM, TBT_OR_TS, Fdf
from .hamiltonians import Hamiltonians
from .sampling import energies_of, kpoints_of
from .values import Bias, energy, integer

_ASKED_BY = {
    "dos": ["DOS.Gf"],
    "lead_dos": ["DOS.A", "DOS.A.All"],
    "bulk_transmission": ["T.Bulk"],
    "reflection": ["T.Out"],
}


class TbtransInput:
    """`ignored` names every option that is not honoured, with the reason where there is more to say.

    `voltage`, in volts, overrides the file's.
    """

    def __init__(self, path: Path, voltage: float | None = None) -> None:
        self._fdf = Fdf(path)
        try:
            self.device, self.settings = self._read(voltage)
        except InputError:
            raise
        except (ValueError, IndexError, ZeroDivisionError, OverflowError) as error:
            cause = "a value is missing" if isinstance(error, IndexError) else error
            raise InputError(f"{path}: in {self._fdf.last}, {cause}") from error
        self.ignored = list(dict.fromkeys(self._fdf.ignored + self._fdf.unasked()))

    def _energy(self, label: str, usual: str, prefixes: tuple[str, ...], **symbols: float) -> float:
        words = self._fdf.words(label, prefixes)
        return energy([usual] if words is None else words, **symbols)

    def _read(self, voltage: float | None) -> tuple[Device, dict[str, Any]]:
        fdf, files = self._fdf, Hamiltonians(self._fdf)
        given = self._energy("Voltage", "0", TBT_OR_TS, v=1)
        bias = Bias(
            given if voltage is None else voltage, self._energy("ElectronicTemperature", "1.9 mRy", ANY_PROGRAM)
        )
        hamiltonian = files.device(bias.voltage)
        buffer = atoms_of(fdf, "Atoms.Buffer", hamiltonian.na, TBT_OR_TS)
        electrodes = electrodes_of(fdf, bias, files, hamiltonian, buffer)
        if (spin := integer(fdf.word("Spin", "0"))) > 2 and hamiltonian.spin.is_polarized:
            raise ValueError(f"there is no spin {spin}")
        junction = Junction(hamiltonian, electrodes, buffer, spin - 1 if spin in (1, 2) else None)
        junction.add(files.additions(hamiltonian, junction.spins))

        points, weights = kpoints_of(fdf, junction.transport_axis)
        axes = junction.axes_for([axis for axis in range(3) if points[:, axis].any()])
        total = float(weights.sum())
        kpoints = KPoints(
            points[:, axes] if axes else points[:, :1] * 0, weights, 1 if abs(total - 1) < 1e-12 else total
        )
        device = junction.device(axes)
        device.warnings += files.warnings
        self._name_the_rest(electrodes)
        return device, {"energies": energies_of(fdf, bias), "kpoints": kpoints} | self._observables(electrodes)

    def _observables(self, electrodes: list[Electrode]) -> dict[str, Any]:
        fdf, is_alone = self._fdf, len(electrodes) == 1
        asked = [name for name, labels in _ASKED_BY.items() for label in labels if fdf.flag(label, is_alone)]
        is_biased = len({(each.mu, each.temperature) for each in electrodes}) > 1
        observables = ["transmission", "transmission_k", *dict.fromkeys(asked), *(["current"] if is_biased else [])]
        eigenvalues = integer(fdf.word("T.Eig", "0"))
        return {"observables": observables + ["shot_noise"] * (eigenvalues > 0), "eigenvalues": max(eigenvalues, 0)}

    def _name_the_rest(self, electrodes: list[Electrode]) -> None:
        fdf = self._fdf
        for label in ("T.All", "Symmetry.TimeReversal"):  # findgf gives all pairs, and looks at the values
            fdf.flag(label)
        for label, usual, prefixes in (("Elecs.Eta", "1 meV", TBT_OR_TS), ("Contours.Eta", "0", ("TBT.",))):
            if eta := self._energy(label, usual, prefixes):
                fdf.ignored.append(f"TBT.{label} of {eta:g} eV: findgf adds no broadening")
        if fdf.lines("Atoms.Device"):
            fdf.ignored.append("TBT.Atoms.Device: the transmission is the same, and the DOS is of the whole device")
        if not all(electrode.bulk for electrode in electrodes):
            fdf.ignored.append("the DOS's region: it includes the atoms of electrodes that are not bulk")
