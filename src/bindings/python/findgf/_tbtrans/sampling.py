"""The energies and the k-points of a TBtrans input."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from .._device import Reals
from .._errors import InputError
from .fdf import Fdf, Lines, lines_in
from .values import Bias, energy, integer, integers, is_number, number, plain

_MOST_POINTS = 10**6
_LEGENDRE = ("glegendre", "gausslegendre")
_USUAL_CONTOUR = [["from", "-2", "eV", "to", "2", "eV"], ["delta", "0.01", "eV"]]
_SHORT = {"p": "points", "d": "delta", "user": "file"}


def _require_count(count: float) -> int:
    if not 1 <= count <= _MOST_POINTS:
        raise ValueError(f"{count:.0f} points are not from 1 to {_MOST_POINTS}")
    return int(count)


def _points_of(fdf: Fdf, method: str, count: int) -> Reals:
    """From 0 to 1."""
    name = plain(method)
    if name in _LEGENDRE and count <= 2000:
        return np.asarray((np.polynomial.legendre.leggauss(count)[0] + 1) / 2)
    # Other counts mix two rules, whose steps differ.
    order = {"simpson": 3, "simpsonmix": 3, "simpmix": 3, "boole": 4, "boolemix": 4}.get(name)
    if order and count > 1 and (count <= 5 or count in (7, 10) or count % order == 1):
        return np.linspace(0, 1, count, dtype=np.float64)
    if name not in ("mid", "midrule"):
        fdf.ignored.append(f"the method {method} of {fdf.last}: it gets as many even points")
    return (np.arange(count, dtype=np.float64) + 0.5) / count


def _energies_in(fdf: Fdf, path: Path) -> Reals:
    """A line has an energy, perhaps its imaginary part, its weight, and perhaps a unit that holds from there on."""
    energies, unit = [], "eV"
    for words in lines_in(path):
        unit, numbers = (unit, words) if is_number(words[-1]) else (words[-1], words[:-1])
        energies.append(energy([numbers[0], unit]))
        if len(numbers) > 2 and number(numbers[1]) != 0:
            fdf.ignored.append(f"the imaginary parts in {path.name}: give TBT.Contours.Eta")
    _require_count(len(energies))
    return np.array(energies)


class _Contour:
    """`low` and `high` are None where they say that the neighbour has them."""

    def __init__(self, fdf: Fdf, label: str, bias: Bias) -> None:
        self._fdf, self._bias, self.label = fdf, bias, f"TBT.{label}"
        self._keys: dict[str, list[str]] = {}
        for line in fdf.lines(label) or (_USUAL_CONTOUR if label == "Contour.line" else []):
            key = _SHORT.get(plain(line[0]), plain(line[0]))
            if key in ("from", "points", "delta", "file", "method") and key not in self._keys:
                self._keys[key] = line[1:]
            elif key not in ("part", "points") or plain(line[-1]) not in ("line", "user"):
                fdf.pass_over(line)
        self.low: float | None = None
        self.high: float | None = None
        ends = " ".join(self._keys.get("from", [])).lower().replace("previous", "prev")
        if " to " in ends:
            self._read_ends(*ends.split(" to ", 1))
        if len({"points", "delta", "file"} & set(self._keys)) != 1 or not (" to " in ends or "file" in self._keys):
            raise InputError(f"{fdf.path}: {self.label} must be a block with 'from A to B', and points or delta")

    def _read_ends(self, low: str, high: str) -> None:
        # Beside an energy, prev and next stand for the contour's own other end.
        if low != "prev" and "next" not in low:
            self.low = self._bias.energy([low])
        if high != "next":
            self.high = self._bias.energy([high], **({} if self.low is None else {"prev": self.low}))
        if "next" in low:
            self.low = self._bias.energy([low], **({} if self.high is None else {"next": self.high}))

    def energies(self) -> Reals:
        fdf, keys = self._fdf, self._keys
        fdf.last = self.label
        if "file" in keys:
            return _energies_in(fdf, fdf.path.parent / fdf.first(keys["file"], 1)[0])
        if self.low is None or self.high is None:
            raise ValueError("prev or next has no contour beside it with an energy at that end")
        if "points" in keys:
            count = _require_count(integer(fdf.first(keys["points"], 1)[0]))
        else:
            # A half step rounds up, also where it is a half only on paper.
            count = _require_count(
                math.floor(abs(self.high - self.low) / self._bias.energy(keys["delta"]) + 0.5 + 1e-9)
            )
        points = _points_of(fdf, fdf.first(keys.get("method", ["mid"]), 1)[0], count)
        return np.array(self.low + (self.high - self.low) * points, dtype=np.float64)


def energies_of(fdf: Fdf, bias: Bias) -> Reals:
    stem = "Contour"
    names = fdf.lines("Contours")
    if names is None and (names := fdf.lines("Contours.Window")):
        stem = "Contour.Window"
    contours = [_Contour(fdf, f"{stem}.{name}", bias) for name in [fdf.first(n, 1)[0] for n in names or [["line"]]]]
    for before, after in itertools.pairwise(contours):
        before.high = after.low if before.high is None else before.high
        after.low = before.high if after.low is None else after.low
    return np.asarray(np.unique(np.concatenate([contour.energies() for contour in contours])))


def _listed(fdf: Fdf, rows: Lines, count: int) -> tuple[Reals, Reals]:
    if len(rows) < _require_count(count):
        raise ValueError(f"there are {len(rows)} k-points, where {count} are announced")
    for row in rows[count:]:
        fdf.pass_over(row)
    width = 4 if len(rows[0]) > 3 else 3
    table = np.array([[number(word) for word in fdf.first(row, width)] for row in rows[:count]])
    return table[:, :3], table[:, 3] if width > 3 else np.full(count, 1 / count)


class _Mesh:
    """The lines of a block for a mesh, in any order."""

    def __init__(self, fdf: Fdf, lines: Lines) -> None:
        self.counts, self.shifts, self.sizes = np.eye(3, dtype=int), np.zeros(3), np.ones(3)
        self.method, self._fdf = "mp", fdf
        rows = [line for line in lines if is_number(line[0])]
        if len(rows) not in (0, 3):
            raise ValueError("a mesh takes three lines, each with three whole numbers and a displacement")
        for k, row in enumerate(rows):
            *counts, shift = fdf.first(row + ["0"] * (len(row) == 3), 4)
            self.counts[k], self.shifts[k] = list(map(integer, counts)), number(shift)
        for line in lines:
            if not is_number(line[0]):
                self._take(plain(line[0]).replace("diagonal", "diag"), line)

    def _take(self, key: str, line: list[str]) -> None:
        fdf = self._fdf
        along = {f"diag{name}": k for k in range(3) for name in (f"a{k + 1}", "abc"[k])}
        if key == "diag" or key in along:
            axes = [along[key]] if key in along else list(range(min(3, len(line) - 1)))
            self.counts[axes, axes] = [max(1, integer(word)) for word in fdf.first(line[1:], max(1, len(axes)))]
        elif key in ("displ", "displacement", "size"):
            (self.sizes if key == "size" else self.shifts)[:] = list(map(number, fdf.first(line[1:], 3)))
        elif key == "method":
            self.method = fdf.first(line[1:], 1)[0]
        else:
            fdf.pass_over(line)

    def points(self, transport: int | None) -> tuple[Reals, Reals]:
        counts, shifts, sizes = self.counts, np.fmod(self.shifts, 1), self.sizes
        if transport is not None:
            counts[transport] = counts[:, transport] = shifts[transport] = 0
            counts[transport, transport] = sizes[transport] = 1
        count = _require_count(round(abs(np.linalg.det(counts))))
        if not (sizes.min() > 0 and sizes.max() <= 1):
            raise ValueError("a size must be above 0, and at most 1")
        weights: Any = np.full(count, 1 / count)
        if np.any(counts != np.diag(np.diag(counts))):
            if shifts.any() or sizes.min() < 1:
                raise ValueError("a mesh that is not diagonal can have no displacement or size; give it as a list")
            points = self._skewed(count)
        else:
            rules = [self._rule(abs(counts[k, k]), shifts[k]) for k in range(3)]
            points = np.array(list(itertools.product(*(rule[0] for rule in rules))))
            weights = np.einsum("i,j,k->ijk", *(rule[1] for rule in rules)).ravel()
        return points * sizes, weights * sizes[np.diag(counts) != 1].prod()

    def _skewed(self, count: int) -> Reals:
        """All sums of the mesh's three steps, within the zone."""
        points = np.zeros((1, 3), int)
        for step in np.rint(count * np.linalg.inv(self.counts).T).astype(int):
            known, more = set(map(tuple, points.tolist())), [points]
            while tuple((moved := (more[-1] + step) % count)[0].tolist()) not in known:
                more.append(moved)
            points = np.concatenate(more)
        return np.asarray(np.where(2 * points > count, points - count, points) / count)

    def _rule(self, count: int, shift: float) -> tuple[Any, Any]:
        if count > 1 and plain(self.method) in _LEGENDRE and count <= 2000:
            self._fdf.ignored.append("TBtrans's weights for a Gauss-Legendre mesh, which do not add up to 1")
            points, weights = np.polynomial.legendre.leggauss(count)
            return points / 2, weights / 2
        if count > 1 and plain(self.method) not in ("mp", "monkhorstpack"):
            self._fdf.ignored.append(f"the method {self.method} of {self._fdf.last}: it gets as many even points")
        # It holds k = 0, and is displaced in its own steps.
        steps = np.arange(count) - (count - 1) // 2 + shift
        return np.where(steps > count / 2 + 1e-12, steps - count, steps) / count, np.full(count, 1 / count)


def kpoints_of(fdf: Fdf, transport: int | None) -> tuple[Reals, Reals]:
    """Along all three lattice vectors, with their weights. `transport` is one that two electrodes close off."""
    if plain(file := fdf.word("k.File", "none")) != "none":
        count, *rows = lines_in(fdf.path.parent / file) or [["0"]]
        return _listed(fdf, [row[1:] for row in rows], integer(count[0]))
    lines = fdf.lines("k") or fdf.lines("kgrid.MonkhorstPack", ("TBT.", "")) or []
    if len(lines) == 1 and (not lines[0] or lines[0][0][0] in "[0123456789"):
        lines = [["diag", *fdf.first(list(map(str, integers(lines[0]))), 3)]]
    keys = [plain(line[0]) for line in lines]
    if "path" in keys:
        raise ValueError("a path is not supported; give its points as a list")
    if "list" not in keys:
        return _Mesh(fdf, lines).points(transport)
    at = keys.index("list")
    for line in lines[:at]:
        fdf.pass_over(line)
    return _listed(fdf, lines[at + 1 :], integer(fdf.first(lines[at][1:], 1)[0]))
