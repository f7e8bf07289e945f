"""The values of an fdf file, through sisl, with a record of which have been asked for."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ._errors import InputError

BOLTZMANN = 8.617333262e-5  # eV/K

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?"


def plain(label: str) -> str:
    return re.sub(r"[-_.]", "", label.lower())


def _without_comment(line: str) -> str:
    return re.split(r"[#!;]", line)[0]


def words_of(line: str) -> list[str]:
    return [word.strip("\"'") for word in re.findall(r"\"[^\"]*\"|'[^']*'|\S+", _without_comment(line))]


def number(word: str) -> float:
    return float(word.lower().replace("d", "e"))


def truth(words: list[str]) -> bool:
    word = words[0].lower().strip(".") if words else "true"
    if word not in ("t", "true", "y", "yes", "f", "false", "n", "no"):
        raise ValueError(f"{words[0]!r} is neither true nor false")
    return word[0] in "ty"


def energy(words: list[str], voltage: float = 0.0, kt: float = 0.0) -> float:
    """In eV, of a sum such as "-|V|/2 - 5 kT + 0.1 eV"."""
    from sisl.unit.siesta import unit_convert, unit_table_siesta

    units = {name.lower(): unit_convert(name, "eV") for name in unit_table_siesta["energy"] if name != "DEFAULT"}
    units |= {"mev": 1e-3, "k": BOLTZMANN, "kelvin": BOLTZMANN, "kt": kt, "v": voltage, "|v|": abs(voltage)}
    term = re.compile(rf"\s*([-+]?)\s*({_NUMBER})?\s*\*?\s*(\|v\||[a-z]+)?(?:\s*/\s*({_NUMBER}))?")
    text, total, at = " ".join(words).lower(), 0.0, 0
    while at < len(text) or not at:
        found = term.match(text, at)
        if not found or found.end() == at or (found[3] not in units and (found[3] or number(found[2] or "1"))):
            raise ValueError(f"{' '.join(words)!r} is not an energy with its unit")
        size = number(found[2] or "1") * units.get(found[3], 0) / number(found[4] or "1")
        total, at = total + (-size if found[1] == "-" else size), found.end()
    return total


def atom_list(words: list[str], count: int) -> list[int]:
    """From 0, of a list such as "[1 -- 4, 9]" or "from 5 to -1". The file counts from 1, or back from -1."""
    text = " ".join(words).lower()

    def place(word: str) -> int:
        if not 0 < abs(int(word)) <= count:
            raise ValueError(f"there is no atom {word} among {count}")
        return int(word) - 1 if int(word) > 0 else count + int(word)

    if found := re.fullmatch(r"from (\S+) (to|plus|minus) (\S+)(?: step (\S+))?", text):
        first = place(found[1])
        way = 1 if found[2] == "plus" else -1
        last = place(found[3]) if found[2] == "to" else first + way * (int(found[3]) - 1)
        return list(range(min(first, last), max(first, last) + 1, abs(int(found[4] or 1))))
    item = r"(-?\d+)(?:\s*--\s*(-?\d+)(?:\s*step\s*(-?\d+))?)?"
    if re.sub(item, "", text).strip("[], "):
        raise ValueError(f"{text!r} is not a list of atoms")
    atoms: list[int] = []
    for start, end, step in re.findall(item, text):
        low, high = sorted((place(start), place(end or start)))
        atoms += range(low, high + 1, abs(int(step or 1)))
    return atoms


class Fdf:
    """Labels are asked for without TBT. or TS. in front; the first of those that the file has counts."""

    def __init__(self, path: Path) -> None:
        import sisl

        self.path = path
        self.last = ""  # the label being read, for messages
        self._labels: dict[str, str] = {}
        self._asked: set[str] = set()
        # sisl reads in the locale's encoding, so it gets a copy without the comments, which may be in any.
        self._scratch = tempfile.TemporaryDirectory()
        copy = Path(self._scratch.name) / "input.fdf"
        copy.write_text("".join(self._flattened(path, ())), errors="replace")
        self._file: Any = sisl.io.siesta.fdfSileSiesta(copy, base=path.parent.resolve())

    def _flattened(self, path: Path, within: tuple[Path, ...]) -> Iterator[str]:
        """The lines, with the included ones. It notes the labels, and refuses what sisl would pass over."""
        if path.resolve() in within:
            raise InputError(f"{path} includes itself")
        if not path.is_file():
            raise InputError(f"there is no file {path}")
        block = None
        for line in path.read_text(encoding="utf-8-sig", errors="replace").splitlines():
            if not (words := words_of(line)):
                continue
            first = words[0].lower()
            if block:
                block = None if first.startswith("%endblock") else block
            elif first == "%include" and len(words) > 1:
                yield from self._flattened(self.path.parent / words[1], (*within, path.resolve()))
                continue
            elif first == "%block" and len(words) > 1:
                self._labels.setdefault(plain(words[1]), words[1])
                block = None if "<" in words else words[1]
            else:
                for label in words[: words.index("<")] if "<" in words else words[:1]:
                    self._labels.setdefault(plain(label), label)
            yield _without_comment(line) + "\n"
        if block:
            raise InputError(f"{path}: the block {block} has no %endblock")

    def lines(self, label: str, prefixes: tuple[str, ...] = ("TBT.", "TS.")) -> list[list[str]] | None:
        """A block's lines, or a value as one line, in words."""
        names = [prefix + label for prefix in prefixes]
        self._asked.update(map(plain, names))
        for name in names:
            if plain(name) not in self._labels:
                continue
            self.last = name
            value = self._file.get(name, with_unit=True)
            if value is None:
                raise InputError(f"{self.path}: {name} cannot be read; give it a plain line of its own, in UTF-8")
            if isinstance(value, list):
                return list(filter(None, map(words_of, value)))
            return [words_of(" ".join(map(str, value)) if isinstance(value, tuple) else str(value))]
        return None

    def words(self, label: str, prefixes: tuple[str, ...] = ("TBT.", "TS.")) -> list[str] | None:
        lines = self.lines(label, prefixes)
        return None if lines is None else [word for line in lines for word in line]

    def flag(self, label: str, default: bool = False) -> bool:
        words = self.words(label)
        return default if words is None else truth(words)

    def unasked(self) -> list[str]:
        """TBtrans's labels that nobody has asked for."""
        return [label for key, label in self._labels.items() if key.startswith("tbt") and key not in self._asked]
