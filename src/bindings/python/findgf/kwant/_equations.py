"""A system's equations at one energy, and an analysis that serves many such."""

import warnings
import zlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .. import _core
from .._compiled import CREATION, Compiled
from .._errors import InputError, NumericalError, handle_of
from .._patterns import NOWHERE, Indices, Positions, Values
from ._hamiltonian import Hamiltonian
from ._leads import Terms

T = TypeVar("T")

_DIAGONAL = 1
_BROADENING = 1e-12  # of the largest entry of H


def _joined(lists: Sequence[Any], dtype: Any) -> Any:
    return np.concatenate([np.ravel(each) for each in lists]).astype(dtype, copy=False)


class Equations:
    def __init__(self, hamiltonian: Hamiltonian, energy: Any, interfaces: list[Indices], leads: list[Terms]) -> None:
        self.hamiltonian, self.energy, self.leads = hamiltonian, energy, leads
        self.size, self.broadening = hamiltonian.size, 0.0
        self.unknowns: list[Indices] = []  # of each lead
        for interface, lead in zip(interfaces, leads, strict=True):
            more = len(lead.block) - len(interface)
            self.unknowns.append(np.append(interface, self.size + np.arange(more)).astype(np.int32))
            self.size += more

    def outputs(self, leads: Sequence[int]) -> Indices:
        return np.concatenate([self.unknowns[k][self.leads[k].outputs] for k in leads])

    def sources(self, leads: Sequence[int]) -> tuple[int, Positions, Values]:
        count, rows, cols, values = 0, [], [], []
        for k in leads:
            block = self.leads[k].sources
            down, along = np.nonzero(block)
            rows.append(self.unknowns[k][down])
            cols.append(count + along)
            values.append(block[down, along])
            count += block.shape[1]
        return count, (_joined(rows, np.int32), _joined(cols, np.int32)), _joined(values, complex)


class Analysis(Compiled[_core.Solver]):
    """Each rank has all of the equations, and gives the solver a stretch of their entries."""

    def __init__(self, equations: Equations, earlier: "Analysis | None", comm: Any, threads: int) -> None:
        """Where it costs little, it takes in the `earlier` pattern too, since entries come and go with parameters."""
        self._size, self._orbitals, self._unknowns = equations.size, equations.hamiltonian.size, equations.unknowns
        self._keys = np.sort(self._keys_of(equations.hamiltonian))
        if earlier is not None and earlier._has_leads_of(equations):
            both = np.union1d(self._keys, earlier._keys)
            self._keys = both if len(both) <= 1.5 * len(self._keys) else self._keys
        diagonal = np.arange(self._orbitals)
        rows, cols = np.divmod(self._keys, self._orbitals)
        rows = _joined([rows, diagonal, *(np.repeat(own, len(own)) for own in self._unknowns)], np.int32)
        cols = _joined([cols, diagonal, *(np.tile(own, len(own)) for own in self._unknowns)], np.int32)
        self.entries, self.threads = len(rows), threads
        self._comm = comm
        own = self._stretch(len(rows))
        with CREATION:
            core = _core.Solver(
                handle_of(comm), self._size, (rows[own], cols[own]), NOWHERE, _DIAGONAL, NOWHERE, 0, 0, 0, threads
            )
        super().__init__(core, comm)
        self._placed: tuple[Hamiltonian, Any] | None = None
        self._factored: Equations | None = None

    def _stretch(self, count: int) -> slice:
        rank, ranks = (0, 1) if self._comm is None else (self._comm.rank, self._comm.size)
        return slice(count * rank // ranks, count * (rank + 1) // ranks)

    @staticmethod
    def _keys_of(hamiltonian: Hamiltonian) -> Any:
        return hamiltonian.rows.astype(np.int64) * hamiltonian.size + hamiltonian.cols

    def _has_leads_of(self, equations: Equations) -> bool:
        alike = equations.hamiltonian.size == self._orbitals and len(equations.unknowns) == len(self._unknowns)
        return alike and all(map(np.array_equal, equations.unknowns, self._unknowns))

    def _places_of(self, hamiltonian: Hamiltonian) -> Any:
        """Of its entries among the pattern's; None if one is not there."""
        if self._placed is not None:
            last, places = self._placed
            if np.array_equal(last.rows, hamiltonian.rows) and np.array_equal(last.cols, hamiltonian.cols):
                return places
        keys = self._keys_of(hamiltonian)
        places = np.searchsorted(self._keys, keys)
        if places.max(initial=-1) == len(self._keys) or not np.array_equal(self._keys[places], keys):
            return None
        self._placed = hamiltonian, places
        return places

    def serves(self, equations: Equations) -> bool:
        is_near = len(self._keys) <= 1.5 * len(equations.hamiltonian.values)
        return is_near and self._has_leads_of(equations) and self._places_of(equations.hamiltonian) is not None

    def _factor(self, equations: Equations) -> None:
        if self._factored is equations:
            return
        hopping = np.zeros(len(self._keys), complex)
        hopping[self._places_of(equations.hamiltonian)] = -equations.hamiltonian.values
        blocks = (lead.block for lead in equations.leads)
        values = _joined(
            [hopping, np.full(self._orbitals, equations.energy + 1j * equations.broadening), *blocks], complex
        )
        if self._comm is not None and len(set(self._comm.allgather(zlib.crc32(values.data)))) > 1:
            raise InputError("the ranks have different Hamiltonians or energies; all must give the same")
        self._factored = None
        self._compiled.factor(values[self._stretch(len(values))], 0)
        self._factored = equations

    def _with_factors(self, equations: Equations, work: Callable[[], T]) -> T:
        """A state that no lead reaches, such as a wire's far Majorana state, makes the equations singular.

        It has no part in the results, so a broadening that is too small to show in them takes it out.
        """
        with self._lock:
            try:
                self._factor(equations)
                result = work()
            except NumericalError:
                if equations.broadening:
                    raise
                scale = max(abs(equations.hamiltonian.values).max(initial=0), abs(equations.energy))
                equations.broadening, self._factored = _BROADENING * (scale or 1), None
                return self._with_factors(equations, work)
            if equations.broadening:
                warnings.warn(
                    f"the energy {equations.energy} is that of a bound state, so it was given the imaginary part "
                    f"{equations.broadening:.1e}; wave functions and densities may have a trace of that state",
                    RuntimeWarning,
                    stacklevel=2,
                )
            else:
                self._warn()
            return result

    def _own_sources(self, equations: Equations, leads: Sequence[int]) -> tuple[int, Positions, Values]:
        count, (rows, cols), values = equations.sources(leads)
        own = self._stretch(len(values))
        return count, (rows[own], cols[own]), values[own]

    def solve(self, equations: Equations, leads: Sequence[int], rows: Indices) -> Values:
        """Those unknowns, for each source of those leads."""
        count, at, values = self._own_sources(equations, leads)
        if count == 0 or len(rows) == 0:
            return np.zeros((len(rows), count), complex)
        result = self._with_factors(equations, lambda: self._compiled.apply(count, at, values, rows, 0))
        return result.reshape(len(rows), count)

    def sum_of_squares(self, equations: Equations) -> Any:
        """On each orbital, over the solutions for all sources."""
        count, at, values = self._own_sources(equations, range(len(equations.leads)))
        sums = np.zeros(self._size)
        if count > 0:
            rows, _ = self._compiled.entries()
            weights, diagonal = np.ones(count, complex), np.empty(len(rows), complex)
            self._with_factors(
                equations, lambda: self._compiled.lesser_from_columns(count, at, values, weights, diagonal)
            )
            sums[rows] = diagonal.real
        return (sums if self._comm is None else self._comm.allreduce(sums))[: self._orbitals]
