"""The electrodes of a TBtrans input, with their reservoirs."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from .._errors import InputError
from .._sisl_electrode import Electrode
from .fdf import TBT_OR_TS, Fdf
from .hamiltonians import Hamiltonians
from .values import BOLTZMANN, Bias, atom_list, energy, integer, is_number, number, plain, truth

_AXES = [(f"a{k + 1}", "abc"[k]) for k in range(3)]
_USUAL_ETA = "1 meV"
_NO_ETA = 1.001e-7  # eV; this little is how TBtrans is asked for none, which findgf solves faster
_BLOCH = ("bloch", "rep", "replicate")
_KEYS = {
    spelling: key
    for key, spellings in {
        "hs": ("hs", "tshs", "hsfile", "tshsfile"),
        "direction": ("semiinfdirection", "semiinfdir", "semiinf"),
        "mu": ("chemicalpotential", "chempot", "mu"),
        "position": ("electrodeposition", "elecpos"),
        "bloch": _BLOCH,
        **{f"bloch{k}": tuple(word + name for word in _BLOCH for name in _AXES[k]) for k in range(3)},
        **{key: (key,) for key in ("bulk", "usedatoms", "deltaef", "vfraction", "eta")},
    }.items()
    for spelling in spellings
}


def atoms_of(fdf: Fdf, label: str, count: int, prefixes: tuple[str, ...], usual: Iterable[int] = ()) -> set[int]:
    """Of a list, or of a block whose lines add atoms or leave them out. If none are added, the `usual` ones are."""
    added: set[int] = set()
    left_out: set[int] = set()
    for line in fdf.lines(label, prefixes) or []:
        if not line or is_number(line[0]) or line[0].startswith("["):
            added.update(atom_list(line, count))
        elif plain(line[0]).removeprefix("not") in ("atom", "position"):
            (left_out if line[0].lower().startswith(("not", "-")) else added).update(atom_list(line[1:], count))
        else:
            fdf.pass_over(line)
    return (added or set(usual)) - left_out


def _reservoirs(fdf: Fdf, bias: Bias) -> dict[str, tuple[float, float]]:
    """mu and kT by name."""
    usual = {"left": ["V/2"], "right": ["-V/2"]}
    listed = [fdf.first(line, 1)[0] for line in fdf.lines("ChemPots", TBT_OR_TS) or []]
    reservoirs = {}
    for name in listed or usual:
        mu, kt = None if listed else usual[name], ["kT"]
        for line in fdf.lines(f"ChemPot.{name}", TBT_OR_TS) or []:
            if plain(line[0]) in ("mu", "chemicalshift"):
                mu = line[1:]
            elif plain(line[0]) in ("temp", "kt", "electronictemperature"):
                kt = line[1:]
            else:
                fdf.pass_over(line)
        if mu is None:
            raise InputError(f"{fdf.path}: the chemical potential {name} needs a block with its mu")
        reservoirs[name.lower()] = bias.energy(mu), bias.energy(kt)
    return reservoirs


def _keys_of(fdf: Fdf, name: str) -> dict[str, list[str]]:
    """The block's lines override the electrode's own labels, and a later line an earlier one."""
    labels = {"hs": "HS", "usedatoms": "UsedAtoms"} | {f"bloch{k}": f"Bloch.A{k + 1}" for k in range(3)}
    keys = {key: words for key, label in labels.items() if (words := fdf.words(f"Elec.{name}.{label}", TBT_OR_TS))}
    lines = fdf.lines(f"Elec.{name}", TBT_OR_TS) or []
    for word, *values in sorted(lines, key=lambda line: plain(line[0]).startswith("tbt")):
        key = _KEYS.get(plain(word).removeprefix("tbt"))
        if key == "bloch":
            keys |= {f"bloch{k}": [count] for k, count in enumerate(fdf.first(values, 3))}
        elif key:
            keys[key] = values
        else:
            fdf.ignored.append(f"{word} of the electrode {name}")
    return keys


def _first_atom(fdf: Fdf, words: list[str], count: int, total: int) -> int:
    """From 0. The file names the first atom or the last, and counts from either end of the device."""
    side = "" if is_number(words[0]) else words[0].lower()
    if side not in ("", "begin", "start", "end"):
        raise ValueError(f"the position {' '.join(words)!r} must be an atom's number, perhaps after begin or end")
    index = integer(fdf.first(words[bool(side) :] or ["-1" if side == "end" else "1"], 1)[0])
    return (index - 1 if index >= 0 else total + index) - (count - 1) * (side == "end")


def _etas(fdf: Fdf, own: list[list[str] | None]) -> tuple[list[float], float]:
    """Of the electrodes and of the device. TBtrans's default counts only beside one that is given."""
    common = fdf.words("Elecs.Eta", TBT_OR_TS)
    etas = [energy(words or common or [_USUAL_ETA]) for words in own]
    contour = fdf.words("Contours.Eta")
    if not any([common, contour, *own]):
        fdf.ignored.append(f"TBtrans's default Elecs.Eta of {_USUAL_ETA}: findgf adds no broadening unless it is given")
        return [0] * len(own), 0
    of_device = min(etas) / 10 if contour is None else energy(contour)
    if of_device < 0:
        raise ValueError("the device's Eta must not be negative; with a negative Elecs.Eta, give TBT.Contours.Eta")
    etas = [of_device if eta < 0 else eta for eta in etas]
    return [eta * (eta > _NO_ETA) for eta in etas], of_device * (of_device > _NO_ETA)


def electrodes_of(
    fdf: Fdf, bias: Bias, files: Hamiltonians, device: Any, buffer: set[int]
) -> tuple[list[Electrode], float]:
    """With the device's eta, which goes by theirs."""
    names = [fdf.first(line, 1)[0] for line in fdf.lines("Elecs", TBT_OR_TS) or [["Left"], ["Right"]]]
    is_bulk = fdf.flag("Elecs.Bulk", True, TBT_OR_TS)
    neglects = fdf.flag("Elecs.Neglect.Principal", False, TBT_OR_TS)
    reservoirs = _reservoirs(fdf, bias)
    electrodes, own_etas = [], []
    for place, name in enumerate(names):
        keys = ({"position": [("begin", "end")[place]]} if len(names) == 2 else {}) | _keys_of(fdf, name)
        for key, text in (("hs", "HS"), ("direction", "semi-inf-direction"), ("position", "electrode-position")):
            if not keys.get(key):
                raise InputError(f"{fdf.path}: the electrode {name} needs a block TBT.Elec.{name} with {text}")
        usual = {"mu": name, "usedatoms": "0", "vfraction": "0", "bulk": str(is_bulk)}
        usual |= {"hs": ""} | {f"bloch{k}": "1" for k in range(3)}
        word = {
            key: fdf.first(keys.get(key, [value]) or ["true"] * (key == "bulk"), 1)[0] for key, value in usual.items()
        }

        reservoir = reservoirs.get(word["mu"].lower())
        if reservoir is None and len(set(reservoirs.values())) > 1:
            raise InputError(f"{fdf.path}: the electrode {name} needs a chemical-potential, one of {list(reservoirs)}")
        mu, kt = reservoir or next(iter(reservoirs.values()))
        hamiltonian = files.read(word["hs"])
        used = max(0, integer(word["usedatoms"])) or hamiltonian.na
        bloch = [integer(word[f"bloch{k}"]) for k in range(3)]
        count = used * math.prod(bloch)
        first = _first_atom(fdf, keys["position"], count, device.na)
        # Each of two electrodes steps inwards past a buffer.
        while len(names) == 2 and first + place * (count - 1) in buffer:
            first += 1 - 2 * place
        if first < 0:
            raise InputError(f"{fdf.path}: the {count} atoms of the electrode {name} do not fit at its position")
        if not 0 <= (v_fraction := number(word["vfraction"])) <= 1:
            raise ValueError("V-fraction must be from 0 to 1")
        own_etas.append(keys.get("eta"))
        electrodes.append(
            Electrode(
                *(hamiltonian, "".join(keys["direction"]), first, name, mu, kt / BOLTZMANN, bloch),
                bulk=truth(word["bulk"]),
                used_atoms=used,
                fermi_shift=bias.energy(keys.get("deltaef", ["0"])),
                v_fraction=v_fraction,
                neglect_principal=neglects,
            )
        )
    etas, of_device = _etas(fdf, own_etas)
    return [replace(electrode, eta=eta) for electrode, eta in zip(electrodes, etas, strict=True)], of_device
