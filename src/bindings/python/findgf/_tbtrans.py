"""A TBtrans input, as a device and the settings of a run."""

from pathlib import Path
from typing import Any

import numpy as np

from ._device import Device, KPoints, Reals
from ._errors import InputError
from ._fdf import BOLTZMANN, Fdf, atom_list, energy, number, plain, truth
from ._sisl import Electrode, from_sisl, periodic_axes

_TBT = ("TBT.",)
_ELECTRODE_KEYS = {
    "hs": ("hs", "tshs", "hsfile", "tshsfile"),
    "direction": ("semiinfdirection", "semiinfdir", "semiinf"),
    "mu": ("chemicalpotential", "chempot", "mu"),
    "position": ("electrodeposition", "elecpos"),
    **{
        f"bloch{k}": tuple(f"{w}{a}" for w in ("bloch", "rep", "replicate") for a in (f"a{k + 1}", "abc"[k]))
        for k in range(3)
    },
    "bloch": ("bloch", "rep", "replicate"),
    **{key: (key,) for key in ("bulk", "usedatoms", "deltaef", "vfraction")},
}
_MOST_POINTS = 10**6


class TbtransInput:
    """`ignored` names every option that is not honoured, with the reason where there is more to say."""

    def __init__(self, path: Path) -> None:
        self.ignored: list[str] = []
        self._fdf = Fdf(path)
        self._files: dict[Path, Any] = {}
        try:
            self.device, self.settings = self._read()
        except InputError:
            raise
        except (ValueError, IndexError, ZeroDivisionError) as error:
            cause = "a value is missing" if isinstance(error, IndexError) else error
            raise InputError(f"{path}: in {self._fdf.last}, {cause}") from error

    def _read(self) -> tuple[Device, dict[str, Any]]:
        fdf = self._fdf
        self._voltage = energy(fdf.words("Voltage") or ["0"])
        self._kt = energy(fdf.words("ElectronicTemperature", ("TBT.", "TS.", "")) or ["300", "K"])
        label = (fdf.words("SystemLabel", ("",)) or ["siesta"])[0]
        names = (fdf.words("HS", _TBT) or fdf.words("TSHS", _TBT) or [])[:1]
        hamiltonian = self._hamiltonian(names or [f"{label}.{end}" for end in ("TS.HSX", "TSHS", "HSX", "nc")])
        listed = [line[0] for line in fdf.lines("Elecs") or [["Left"], ["Right"]]]
        reservoirs = self._reservoirs()
        electrodes = [self._electrode(name, reservoirs) for name in listed]
        spin = int((fdf.words("Spin", _TBT) or ["0"])[0])
        device = from_sisl(
            hamiltonian, electrodes, buffer=self._buffer(hamiltonian.na), spin=spin - 1 if spin in (1, 2) else None
        )
        settings = {"energies": self._energies(), "kpoints": self._kpoints(periodic_axes(hamiltonian, electrodes))}
        settings |= self._observables(len({(each.mu, each.temperature) for each in electrodes}) > 1)
        self._name_the_rest(electrodes)
        return device, settings

    def _hamiltonian(self, names: list[str]) -> Any:
        import sisl

        paths = [self._fdf.path.parent / name for name in names]
        path = next((path for path in paths if path.is_file()), None)
        if path is None:
            raise InputError(f"{self._fdf.path}: there is no file {' or '.join(map(str, paths))}")
        if path not in self._files:
            try:
                self._files[path] = sisl.get_sile(path).read_hamiltonian()
            except Exception as error:
                raise InputError(f"sisl cannot read a Hamiltonian from {path}: {error}") from error
        return self._files[path]

    def _energy(self, words: list[str]) -> float:
        return energy(words, self._voltage, self._kt)

    def _reservoirs(self) -> dict[str, tuple[float, float]]:
        """mu and kT by name."""
        listed = self._fdf.lines("ChemPots")
        if listed is None:
            return {"left": (self._voltage / 2, self._kt), "right": (-self._voltage / 2, self._kt)}
        reservoirs = {}
        for name, *_ in listed:
            keys = {plain(line[0]): line[1:] for line in self._fdf.lines(f"ChemPot.{name}") or []}
            mu = keys.get("mu") or keys.get("chemicalshift")
            if mu is None:
                raise InputError(f"{self._fdf.path}: the chemical potential {name} needs a block with its mu")
            kt = keys.get("temp") or keys.get("kt") or keys.get("electronictemperature") or ["1", "kT"]
            reservoirs[name.lower()] = self._energy(mu), self._energy(kt)
        return reservoirs

    def _electrode(self, name: str, reservoirs: dict[str, tuple[float, float]]) -> Electrode:
        fdf = self._fdf
        is_bulk, neglects = fdf.flag("Elecs.Bulk", True), fdf.flag("Elecs.Neglect.Principal")
        keys: dict[str, list[str]] = {}
        for word, *values in fdf.lines(f"Elec.{name}") or []:
            key = next((key for key, all in _ELECTRODE_KEYS.items() if plain(word).removeprefix("tbt") in all), None)
            if key:
                keys[key] = values
            else:
                self.ignored.append(f"{word} of the electrode {name}")
        for key, text in (("hs", "HS"), ("direction", "semi-inf-direction"), ("position", "electrode-position")):
            if not keys.get(key):
                raise InputError(f"{fdf.path}: the electrode {name} needs a block TBT.Elec.{name} with {text}")
        reservoir = reservoirs.get(keys.get("mu", [name])[0].lower())
        if reservoir is None and len(set(reservoirs.values())) > 1:
            raise InputError(f"{fdf.path}: the electrode {name} needs a chemical-potential, one of {list(reservoirs)}")
        mu, kt = reservoir or next(iter(reservoirs.values()))
        bloch = [int(keys.get(f"bloch{k}", keys.get("bloch", ["1"] * 3)[k:])[0]) for k in range(3)]
        hamiltonian = self._hamiltonian(keys["hs"][:1])
        used = int(keys.get("usedatoms", ["0"])[0])
        used = used if used > 0 else hamiltonian.na + used
        # The index is that of the first atom or the last, and counts from either end of the device.
        index, count = int(keys["position"][-1]), used * int(np.prod(bloch))
        if keys["position"][0].lower() == "end":
            position = index if index < 0 else index - count
        else:
            position = index - 1 if index > 0 else index + count - 1
        if (position < 0) != (index < 0) or index == 0:
            raise InputError(f"{fdf.path}: the {count} atoms of the electrode {name} do not fit at its position")
        return Electrode(
            *(hamiltonian, keys["direction"][0], position, name, mu, kt / BOLTZMANN, bloch),
            bulk=truth(keys["bulk"]) if "bulk" in keys else is_bulk,
            used_atoms=used,
            fermi_shift=self._energy(keys.get("deltaef", ["0"])),
            v_fraction=number(keys.get("vfraction", ["0"])[0]),
            neglect_principal=neglects,
        )

    def _buffer(self, count: int) -> set[int]:
        atoms: set[int] = set()
        for line in self._fdf.lines("Atoms.Buffer") or []:
            has_word = plain(line[0]) in ("atom", "position", "notatom", "notposition")
            listed = set(atom_list(line[has_word:], count))
            atoms = atoms - listed if plain(line[0]).startswith("not") else atoms | listed
        return atoms

    def _energies(self) -> Reals:
        stem = "Contour"
        names = self._fdf.lines("Contours", _TBT)
        if names is None and (names := self._fdf.lines("Contours.Window", _TBT)):
            stem = "Contour.Window"
        energies = [self._contour(f"{stem}.{name}") for name, *_ in names or [["line"]]]
        return np.unique(np.concatenate(energies))

    def _contour(self, label: str) -> Reals:
        usual = [["from", "-2", "eV", "to", "2", "eV"], ["delta", "0.01", "eV"]]
        lines = self._fdf.lines(label, _TBT) or (usual if label == "Contour.line" else [])
        keys = {plain(line[0]): line[1:] for line in lines}
        if "file" in keys:
            return self._energies_in(self._fdf.path.parent / keys["file"][0])
        ends = [word.lower() for word in keys.get("from", [])]
        if "to" not in ends or not {"points", "delta"} & set(keys):
            raise InputError(f"{self._fdf.path}: TBT.{label} must be a block with 'from A to B', and points or delta")
        low, high = self._energy(ends[: ends.index("to")]), self._energy(ends[ends.index("to") + 1 :])
        count = int(keys["points"][0]) if "points" in keys else round(abs(high - low) / self._energy(keys["delta"]))
        if not 1 <= count <= _MOST_POINTS:
            raise ValueError(f"{count} points are not from 1 to {_MOST_POINTS}")
        points: Reals = self._rule(keys.get("method", ["mid"])[0], count, f"TBT.{label}")[0]
        return low + (high - low) * points

    def _energies_in(self, path: Path) -> Reals:
        if not path.is_file():
            raise ValueError(f"there is no file {path}")
        energies, unit = [], "eV"
        for words in filter(None, (line.split("#")[0].split() for line in path.read_text().splitlines())):
            unit = words[-1] if words[-1].isalpha() else unit
            energies.append(energy([words[0], unit]))
        return np.array(energies)

    def _rule(self, method: str, count: int, label: str) -> tuple[Any, Any]:
        """Points from 0 to 1, and their weights."""
        if plain(method) in ("glegendre", "gausslegendre") and count <= 2000:
            points, weights = np.polynomial.legendre.leggauss(count)
            return (points + 1) / 2, weights / 2
        if plain(method) in ("boole", "boolemix") and label != "TBT.k":
            return np.linspace(0, 1, count), np.full(count, 1 / count)
        if plain(method) not in ("mid", "midrule", "mp", "monkhorstpack"):
            self.ignored.append(f"the method {method} of {label}: it gets as many even points")
        return (np.arange(count) + 0.5) / count, np.full(count, 1 / count)

    def _kpoints(self, axes: list[int]) -> KPoints:
        fdf = self._fdf
        lines = fdf.lines("k", _TBT) or fdf.lines("kgrid.MonkhorstPack", ("TBT.", "TS.", "")) or [["1", "1", "1"]]
        if len(lines) == 1 and not lines[0][0][0].isalpha():
            lines = [["diag", *" ".join(lines[0]).translate(str.maketrans("[],", "   ")).split()]]
        if not lines[0][0][0].isalpha():
            matrix = np.array([[number(word) for word in (line + ["0"])[:4]] for line in lines]).reshape(3, 4)
            if np.any(matrix[:, :3] != np.diag(np.diag(matrix))):
                raise ValueError("a mesh that is not diagonal is not supported; give its points as a list")
            counts, shifts = np.diag(matrix), matrix[:, 3]
            lines = [["diag", *(str(int(count)) for count in counts)], ["displ", *map(str, shifts)]]
        keys = {plain(line[0])[:4]: line[1:] for line in lines}
        if "path" in keys:
            raise ValueError("a path is not supported; give its points as a list")
        if "list" in keys:
            rows = [[number(word) for word in line] for line in lines if not line[0][0].isalpha()]
            return KPoints(
                [[row[axis] for axis in axes] or [0] for row in rows], [(row + [1 / len(rows)])[3] for row in rows]
            )
        counts = np.array([int(word) for word in keys.get("diag", ["1"] * 3)])
        if counts.min() < 1 or np.prod(counts, dtype=float) > _MOST_POINTS:
            raise ValueError(f"the mesh must have from 1 to {_MOST_POINTS} points")
        method = keys.get("meth", ["mp"])[0]
        values: Reals = np.zeros((1, 0))
        weights: Any = np.ones(1)
        for axis in axes:
            points, shares = self._rule(method, counts[axis], "TBT.k")
            size, shift = (number(keys.get(key, [usual] * 3)[axis]) for key, usual in (("size", "1"), ("disp", "0")))
            if "legendre" not in method.lower():  # TBtrans's even mesh holds k = 0, and is displaced in its own steps
                points = 0.5 + (np.arange(counts[axis]) - (counts[axis] - 1) // 2 + shift) / counts[axis]
            else:
                self.ignored.append("TBtrans's weights for a Gauss-Legendre mesh, which do not add up to 1")
            points = (points - 0.5) * size
            values = np.column_stack([np.repeat(values, len(points), axis=0), np.tile(points, len(values))])
            weights = np.outer(weights, shares).ravel()
            if size != 1:
                self.ignored.append("the weight of TBT.k's size: the results are the mean over that part of the zone")
        return KPoints(values if axes else [0], weights)

    def _observables(self, is_biased: bool) -> dict[str, Any]:
        flags = {
            "dos": ["DOS.Gf"],
            "lead_dos": ["DOS.A", "DOS.A.All"],
            "bulk_transmission": ["T.Bulk"],
            "reflection": ["T.Out"],
        }
        asked = [name for name, labels in flags.items() for label in labels if self._fdf.flag(label)]
        observables = ["transmission", "transmission_k", *dict.fromkeys(asked), *(["current"] if is_biased else [])]
        eigenvalues = int((self._fdf.words("T.Eig", _TBT) or ["0"])[0])
        return {"observables": observables + ["shot_noise"] * (eigenvalues > 0), "eigenvalues": max(eigenvalues, 0)}

    def _name_the_rest(self, electrodes: list[Electrode]) -> None:
        fdf = self._fdf
        for label in ("T.All", "Symmetry.TimeReversal"):  # findgf gives all pairs, and looks at the values
            fdf.words(label)
        for label, usual in (("Elecs.Eta", ["1", "meV"]), ("Contours.Eta", ["0"])):
            if eta := self._energy(fdf.words(label) or usual):
                self.ignored.append(f"TBT.{label} of {eta:g} eV: findgf adds no broadening")
        if fdf.lines("Atoms.Device", _TBT):
            self.ignored.append("TBT.Atoms.Device: the transmission is the same, and the DOS is of the whole device")
        if not all(electrode.bulk for electrode in electrodes):
            self.ignored.append("the DOS's region: it includes the atoms of electrodes that are not bulk")
        for label in fdf.unasked():
            changes = plain(label).startswith(("tbtdh", "tbtdse", "tbthsfiles"))
            self.ignored.append(
                label + (": this changes the Hamiltonian, so the results will differ" if changes else "")
            )
