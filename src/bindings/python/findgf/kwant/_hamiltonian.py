"""A Kwant system's Hamiltonian, of which only what can have changed is evaluated again."""

import operator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from numbers import Number
from typing import Any

import kwant
import numpy as np
import scipy.sparse as sp
import tinyarray

from .._errors import InputError
from .._patterns import Indices, Values

_UNCHANGING = (Number, tinyarray.ndarray_int, tinyarray.ndarray_float, tinyarray.ndarray_complex)


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """Entries at distinct positions. Site i has the orbitals from offsets[i] to before offsets[i + 1]."""

    offsets: Indices
    rows: Indices
    cols: Indices
    values: Values

    @classmethod
    def of(cls, system: Any, args: Any, params: Any) -> "Hamiltonian":
        matrix, orbitals, _ = system.hamiltonian_submatrix(args, sparse=True, return_norb=True, params=params)
        offsets = np.concatenate([[0], np.cumsum(orbitals)]).astype(np.int32)
        return cls(offsets, matrix.row.astype(np.int32), matrix.col.astype(np.int32), matrix.data.astype(complex))

    @property
    def size(self) -> int:
        return int(self.offsets[-1])

    @cached_property
    def asymmetry(self) -> tuple[float, float]:
        """The largest entries of H - H^H and of H."""
        matrix = sp.csr_matrix((self.values, (self.rows, self.cols)), shape=(self.size, self.size))
        return abs((matrix - matrix.conj().T).data).max(initial=0), abs(self.values).max(initial=0)

    def require_finite(self) -> None:
        for k in np.flatnonzero(~np.isfinite(self.values))[:1]:
            i, j = np.searchsorted(self.offsets, [self.rows[k], self.cols[k]], side="right") - 1
            raise InputError(f"the Hamiltonian is NaN or infinite between the system's sites[{i}] and sites[{j}]")

    def orbitals_of(self, sites: Any) -> Indices:
        sites = np.asarray(sites, int)
        counts = self.offsets[sites + 1] - self.offsets[sites]
        return (np.repeat(self.offsets[sites + 1] - np.cumsum(counts), counts) + np.arange(counts.sum())).astype(
            np.int32
        )


@dataclass
class _Group:
    """Blocks of one shape, from one function or one array. `names` are the function's parameters."""

    value: Any
    names: Any
    shape: tuple[int, int]
    sites: list[tuple[Any, ...]] = field(default_factory=list)
    pairs: list[tuple[int, int]] = field(default_factory=list)

    def evaluate(self, args: Any, params: Any) -> Values:
        if self.names is None:
            blocks = np.array(self.value, complex)[None].repeat(len(self.pairs), axis=0)
        else:
            given = [params[name] for name in self.names] if params else args
            # A function may return the same array each time, so each is copied at once.
            copied = complex if self.shape == (1, 1) else _copied
            blocks = np.array([copied(self.value(*sites, *given)) for sites in self.sites], complex)
        if (blocks.shape[1:] or (1, 1)) != self.shape:
            raise ValueError("a block has changed its shape")
        return blocks.ravel()


def _copied(block: Any) -> Any:
    return tinyarray.array(block, complex)


class _Varying:
    """The blocks of a finalised Builder that are functions, or arrays that can be written to; and the rest."""

    def __init__(self, system: Any, last: Hamiltonian) -> None:
        self._last = last
        self._groups = self._groups_of(system, np.diff(last.offsets).tolist())
        if not self._groups:
            return
        tails, heads = np.array([pair for group in self._groups for pair in group.pairs]).T
        counts = np.diff(last.offsets).astype(np.int64)
        sizes = counts[tails] * counts[heads]
        block = np.repeat(np.arange(len(sizes)), sizes)
        down, along = np.divmod(np.arange(len(block)) - (np.cumsum(sizes) - sizes)[block], counts[heads][block])
        rows, cols = last.offsets[tails][block] + down, last.offsets[heads][block] + along
        self._is_hopping = (tails != heads)[block]
        rows, cols = np.append(rows, cols[self._is_hopping]), np.append(cols, rows[self._is_hopping])
        stays = ~np.isin(last.rows.astype(np.int64) * last.size + last.cols, rows * last.size + cols)
        self._rows = np.append(last.rows[stays], rows).astype(np.int32)
        self._cols = np.append(last.cols[stays], cols).astype(np.int32)
        self._values = last.values[stays]

    @staticmethod
    def _groups_of(system: Any, counts: list[int]) -> list[_Group]:
        kinds = {type(value) for value, _ in system.onsites + system.hoppings if value is not kwant.builder.Other}
        loose = {kind for kind in kinds if not issubclass(kind, _UNCHANGING)}
        groups: dict[Any, _Group] = {}
        pairs = chain(((i, i) for i in range(len(counts))), system.graph)
        for (i, j), (value, names) in zip(pairs if loose else (), system.onsites + system.hoppings, strict=False):
            if type(value) in loose and value is not kwant.builder.Other:
                key = id(value), counts[i], counts[j], i == j
                group = groups.get(key) or groups.setdefault(key, _Group(value, names, (counts[i], counts[j])))
                group.pairs.append((i, j))
                group.sites.append((system.sites[i],) if i == j else (system.sites[i], system.sites[j]))
        return list(groups.values())

    def evaluate(self, args: Any, params: Any) -> Hamiltonian:
        if not self._groups:
            return self._last
        given = np.concatenate([group.evaluate(args, params) for group in self._groups])
        values = np.concatenate([self._values, given, given[self._is_hopping].conj()])
        # Zeros within blocks would make the pattern denser than Kwant's.
        kept = slice(None) if values.all() else values != 0
        return Hamiltonian(self._last.offsets, self._rows[kept], self._cols[kept], values[kept])


class KeptHamiltonian:
    """Serves a finalised Builder, and the copies that precalculate() makes of it."""

    def __init__(self, system: Any, first: Hamiltonian) -> None:
        self._graph, self._elements = system.graph, (list(system.onsites), list(system.hoppings))
        self._first = first
        self._varying: _Varying | None = None
        self.entries = len(first.values)

    @staticmethod
    def can_serve(system: Any) -> bool:
        """Any other system may work its Hamiltonian out in ways that cannot be seen."""
        is_plain = type(system) is kwant.builder.FiniteSystem
        return is_plain and not vars(system).keys() & {"hamiltonian", "hamiltonian_submatrix"}

    def serves(self, system: Any) -> bool:
        return system.graph is self._graph and all(
            len(now) == len(then) and all(map(operator.is_, now, then))
            for now, then in zip((system.onsites, system.hoppings), self._elements, strict=True)
        )

    def evaluate(self, system: Any, args: Any, params: Any) -> Hamiltonian:
        self._varying = self._varying or _Varying(system, self._first)
        if not (args and params):
            # Whatever is unusual goes to Kwant, which knows what to make of it or what to say.
            with suppress(Exception):
                return self._varying.evaluate(args, params)
        return Hamiltonian.of(system, args, params)
