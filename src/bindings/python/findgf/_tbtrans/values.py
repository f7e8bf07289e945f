"""What fdf's words stand for."""

import math
import re
from dataclasses import dataclass

from scipy import constants

BOLTZMANN = 8.617333262e-5  # eV/K
RYDBERG = constants.Rydberg * constants.h * constants.c / constants.e  # eV

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?"
_JOULE, _HERTZ = 1 / constants.e, constants.h / constants.e
_PREFIXES = {"": 1, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "k": 1e3}
_UNITS = {
    **{
        prefix + name: factor * size
        for prefix, factor in _PREFIXES.items()
        for name, size in {"ev": 1, "ry": RYDBERG, "ha": 2 * RYDBERG, "hartree": 2 * RYDBERG, "j": _JOULE}.items()
    },
    **{prefix + "hz": 1000**power * _HERTZ for power, prefix in enumerate(["", "k", "m", "g", "t"])},
    **dict.fromkeys(("k", "kelvin"), BOLTZMANN),
    **dict.fromkeys(("cm-1", "cm^-1", "cm**-1", "invcm"), 100 * constants.c * _HERTZ),
    "erg": 1e-7 * _JOULE,
    "kj/mol": 1e3 * _JOULE / constants.N_A,
    "kcal/mol": 1e3 * constants.calorie * _JOULE / constants.N_A,
}
_TERM = re.compile(
    rf"\s*([-+]?)\s*([-+]?{_NUMBER})?\s*\*?\s*(\|v\||cm(?:\^|\*\*)?-1|[a-z]+(?:/mol)?)?(?:\s*/\s*({_NUMBER}))?"
)


def plain(label: str) -> str:
    return re.sub(r"[-_.]", "", label.lower())


def is_number(word: str) -> bool:
    return bool(re.fullmatch(rf"[-+]?{_NUMBER}", word.lower()))


def number(word: str) -> float:
    if not is_number(word) or not math.isfinite(value := float(word.lower().replace("d", "e"))):
        raise ValueError(f"{word!r} is not a number")
    return value


def integer(word: str) -> int:
    if not re.fullmatch(r"[-+]?\d+", word):
        raise ValueError(f"{word!r} is not a whole number")
    return int(word)


def truth(word: str) -> bool:
    bare = word.lower().strip(".")
    if bare not in ("t", "true", "y", "yes", "f", "false", "n", "no"):
        raise ValueError(f"{word!r} is neither true nor false")
    return bare[0] in "ty"


def energy(words: list[str], **symbols: float) -> float:
    """In eV, of a sum such as "-|V|/2 - 5 kT + 0.1 eV". The `symbols` are further units, and need no number."""
    text, total, at = " ".join(words).lower(), 0.0, 0
    while at < len(text) or not at:
        term = _TERM.match(text, at)
        sign, amount, unit, divisor = term.groups() if term else [None] * 4
        size = number(amount) if amount else None
        if unit in symbols:
            value = symbols[unit] * (1 if size is None else size)
        elif size is not None and (unit in _UNITS or (size == 0 and not unit)):
            value = size * _UNITS.get(unit or "", 0)
        else:
            raise ValueError(f"{' '.join(words)!r} is not an energy with its unit")
        total += (-value if sign == "-" else value) / number(divisor or "1")
        at = term.end() if term else len(text)
    return total


@dataclass(frozen=True)
class Bias:
    """What V and kT stand for, in eV."""

    voltage: float
    kt: float

    def energy(self, words: list[str], **more: float) -> float:
        if re.search(r"[\d.]\s*\|?v\b", " ".join(words).lower()):
            raise ValueError(f"{' '.join(words)!r} may be volts or a part of the bias; write eV, or as in V/2")
        bias = {"v": self.voltage, "|v|": abs(self.voltage)}
        return energy(words, kt=self.kt, kbt=self.kt, **bias, **more)


def _steps(first: int, last: int, step: str | None) -> range:
    way = (1 if last >= first else -1) * abs(integer(step or "1"))
    return range(first, last + (1 if way > 0 else -1), way)


def integers(words: list[str], most: int = 10**7) -> list[int]:
    """Of plain numbers, and of lists such as "[1 -- 9 step 2, -1]"."""
    text = " ".join(words).lower()
    item = r"([-+]?\d+)(?:\s*--\s*([-+]?\d+)(?:\s*step\s*([-+]?\d+))?)?"
    if re.sub(item, "", text).strip("[], \t"):
        raise ValueError(f"{text!r} is not a list of whole numbers")
    ranges = [_steps(int(first), int(last or first), step) for first, last, step in re.findall(item, text)]
    if sum(map(len, ranges)) > most:
        raise ValueError(f"{text!r} has over {most} numbers")
    return [value for each in ranges for value in each]


def atom_list(words: list[str], count: int) -> list[int]:
    """From 0, of a list or of a range such as "from 5 plus 3". The file counts from 1, or back from -1."""
    found = re.fullmatch(r"from (-?\d+) (to|plus|minus) (-?\d+)(?: (?:step )?(-?\d+))?", " ".join(words).lower())
    if found:
        first, end = int(found[1]), int(found[3])
        last = {"to": end, "plus": first + end - 1, "minus": first - end + 1}[found[2]]
        words = [f"[{first} -- {last} step {found[4] or 1}]"]
    # A range may pass through 0, as from 5 to -1 does, and then has the first atoms and the last.
    atoms = [atom for atom in integers(words) if atom != 0]
    for atom in atoms:
        if abs(atom) > count:
            raise ValueError(f"there is no atom {atom} among {count}")
    return [atom - 1 if atom > 0 else count + atom for atom in atoms]
