"""Kwant's four results, and what is kept between calls."""

import copy
import threading
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import kwant
import numpy as np
from kwant.solvers.common import GreensFunction, SMatrix

from .._compiled import threads_of
from .._errors import Error, InputError, handle_of
from .._patterns import Values
from ._equations import Analysis, Equations
from ._hamiltonian import Hamiltonian, KeptHamiltonian
from ._leads import Terms, by_modes, by_modes_if_any, by_self_energy

T = TypeVar("T")
Kept = TypeVar("Kept", bound=Analysis | KeptHamiltonian)

# Besides the last system, so many are kept as stay within both.
_MOST_KEPT = 4
_MOST_ENTRIES = 1_000_000


def _on_all(comm: Any, work: Callable[[], T]) -> T:
    """The user's functions may raise anything, and on some ranks only."""
    try:
        result = work()
    except Exception as error:
        if comm is not None:
            comm.allgather(f"{type(error).__name__}: {error}")
        raise
    for rank, failure in enumerate([] if comm is None else comm.allgather(None)):
        if failure is not None:
            raise Error(f"on rank {rank}, {failure}")
    return result


def _with_first(kept: list[Kept], first: Kept) -> list[Kept]:
    others = [each for each in kept if each is not first][:_MOST_KEPT]
    while sum(each.entries for each in others) > _MOST_ENTRIES:
        others.pop()
    return [first, *others]


class Memory:
    """The Hamiltonians and the analyses of the last few systems, for one communicator."""

    def __init__(self, comm: Any) -> None:
        handle_of(comm)
        self.comm = comm
        self._hamiltonians: list[KeptHamiltonian] = []
        self._analyses: list[Analysis] = []
        self._lock = threading.Lock()

    def hamiltonian(self, system: Any, args: Any, params: Any) -> Hamiltonian:
        if not isinstance(system, kwant.system.FiniteSystem):
            raise TypeError(f"a finalised, finite Kwant system is needed, and not a {type(system).__name__}")
        if not system.lead_interfaces:
            raise InputError("the system has no leads; attach one before it is finalised")
        if not KeptHamiltonian.can_serve(system):
            return Hamiltonian.of(system, args, params)
        kept = next((each for each in self._hamiltonians if each.serves(system)), None)
        hamiltonian = kept.evaluate(system, args, params) if kept else Hamiltonian.of(system, args, params)
        self._hamiltonians = _with_first(self._hamiltonians, kept or KeptHamiltonian(system, hamiltonian))
        return hamiltonian

    def analysis(self, equations: Equations, threads: int) -> Analysis:
        with self._lock:
            fits = [each.threads == threads and each.serves(equations) for each in self._analyses]
            if self.comm is not None:
                fits = list(map(all, zip(*self.comm.allgather(fits), strict=True)))
            if any(fits):
                found = self._analyses[fits.index(True)]
            else:
                found = Analysis(equations, next(iter(self._analyses), None), self.comm, threads)
            self._analyses = _with_first(self._analyses, found)
            return found


class WaveFunction:
    """Called with a lead's number, it gives a row for each of its incoming modes, with a value for each orbital."""

    def __init__(self, analysis: Analysis, equations: Equations) -> None:
        self._analysis, self._equations = analysis, equations
        self.num_orb = equations.hamiltonian.size

    def __call__(self, lead: int) -> Values:
        return self._analysis.solve(self._equations, [lead], np.arange(self.num_orb, dtype=np.int32)).T


class Solver:
    """A system with one set of parameters. Its Hamiltonian is evaluated once, here, and its leads must stay the same.

    With an mpi4py `comm` every call is collective: each rank gives the same system, and gets the whole result.
    `threads` defaults to all the cores, and with a `comm` to 1.
    """

    def __init__(
        self, sys: Any, params: Any = None, *, args: Any = (), comm: Any = None, threads: int | None = None
    ) -> None:
        self._begin(Memory(comm), sys, args, copy.copy(params), threads)
        self._first_leads = _on_all(comm, self._lead_matrices)

    def _lead_matrices(self) -> list[Any]:
        leads = [lead for lead in self._system.leads if hasattr(lead, "inter_cell_hopping")]
        blocks = [block for lead in leads for block in (lead.cell_hamiltonian, lead.inter_cell_hopping)]
        return [block(self._args, sparse=True, params=self._params).tocsr() for block in blocks]

    def _require_same_leads(self) -> None:
        if self._first_leads and any(
            (a != b).nnz for a, b in zip(self._first_leads, self._lead_matrices(), strict=True)
        ):
            raise InputError("a lead has changed since this Solver was made; make a new one")

    def _begin(self, memory: Memory, system: Any, args: Any, params: Any, threads: int | None) -> None:
        self._memory, self._system, self._args, self._params = memory, system, args, params
        self._first_leads = []
        comm = memory.comm
        self._hamiltonian, self._threads = _on_all(
            comm, lambda: (memory.hamiltonian(system, args, params), threads_of(threads, comm))
        )

    def _at(self, energy: Any, terms_of: Callable[..., Terms], check_hermiticity: bool) -> tuple[Analysis, Equations]:
        comm, hamiltonian = self._memory.comm, self._hamiltonian
        rank, ranks = (0, 1) if comm is None else (comm.rank, comm.size)
        interfaces = [hamiltonian.orbitals_of(sites) for sites in self._system.lead_interfaces]

        # A mode's phase is a matter of rounding, so only one rank may choose it.
        def own_leads() -> dict[int, Terms]:
            if np.ndim(energy) != 0 or not np.isfinite(energy):
                raise InputError(f"the energy must be one finite number, and is {energy!r}")
            self._require_same_leads()
            hamiltonian.require_finite()
            if check_hermiticity:
                asymmetry, largest = hamiltonian.asymmetry
                if max(asymmetry, 2 * abs(np.imag(energy))) > 1e-13 * max(largest, abs(energy)):
                    raise InputError("H - E is not Hermitian; if that is meant, give check_hermiticity=False")
            return {
                k: terms_of(self._system.leads[k], k, len(interfaces[k]), energy, self._args, self._params)
                for k in range(rank, len(interfaces), ranks)
            }

        own = _on_all(comm, own_leads)
        parts = [own] if comm is None else comm.allgather(own)
        equations = Equations(hamiltonian, energy, interfaces, [parts[k % ranks][k] for k in range(len(interfaces))])
        return self._memory.analysis(equations, self._threads), equations

    def _chosen(self, given: Iterable[int] | None, known: list[int]) -> list[int]:
        leads = known if given is None else list(given)
        if not leads or leads != sorted(set(leads) & set(known)):
            raise InputError(f"a list of leads must have some of {known}, sorted and once each, but is {leads}")
        return leads

    def _between_leads(
        self, kind: Any, terms_of: Any, known: list[int], energy: Any, chosen: tuple[Any, Any], is_hermitian: bool
    ) -> Any:
        out_leads, in_leads = _on_all(self._memory.comm, lambda: [self._chosen(given, known) for given in chosen])
        analysis, equations = self._at(energy, terms_of, is_hermitian)
        data = analysis.solve(equations, in_leads, equations.outputs(out_leads))
        conserves_current = is_hermitian and len(known) == len(equations.leads)
        return kind(data, [lead.info for lead in equations.leads], out_leads, in_leads, conserves_current)

    def _require_modes(self, name: str) -> None:
        for k, lead in enumerate(self._system.leads):
            if not hasattr(lead, "modes"):
                raise NotImplementedError(f"{name} needs each lead's modes, and lead {k} has only a self-energy")

    def smatrix(
        self, energy: Any = 0, out_leads: Any = None, in_leads: Any = None, check_hermiticity: bool = True
    ) -> Any:
        """Kwant's SMatrix, between the leads that have modes."""
        known = [k for k, lead in enumerate(self._system.leads) if hasattr(lead, "modes")]
        if not known:
            raise InputError("no lead has modes, so there is no scattering matrix; use greens_function")
        return self._between_leads(SMatrix, by_modes_if_any, known, energy, (out_leads, in_leads), check_hermiticity)

    def greens_function(
        self, energy: Any = 0, out_leads: Any = None, in_leads: Any = None, check_hermiticity: bool = True
    ) -> Any:
        """Kwant's GreensFunction, between the leads' interfaces."""
        known = list(range(len(self._system.leads)))
        return self._between_leads(
            GreensFunction, by_self_energy, known, energy, (out_leads, in_leads), check_hermiticity
        )

    def ldos(self, energy: Any = 0, check_hermiticity: bool = True) -> Any:
        """The density of the scattering states on each orbital."""
        if not check_hermiticity:
            raise NotImplementedError("ldos is for a Hermitian Hamiltonian")
        self._require_modes("ldos")
        analysis, equations = self._at(energy, by_modes, check_hermiticity)
        return analysis.sum_of_squares(equations) / (2 * np.pi)

    def wave_function(self, energy: Any = 0, check_hermiticity: bool = True) -> WaveFunction:
        """The scattering states, as a function of the lead that they come from."""
        self._require_modes("wave_function")
        return WaveFunction(*self._at(energy, by_modes, check_hermiticity))


_memories: dict[int, Memory] = {}


def for_one_call(system: Any, args: Any, params: Any, comm: Any, threads: int | None) -> Solver:
    for key, memory in list(_memories.items()):
        if memory.comm is not None and not memory.comm:  # it has been freed
            _memories.pop(key, None)
    solver = Solver.__new__(Solver)
    solver._begin(_memories.setdefault(id(comm), Memory(comm)), system, args, params, threads)
    return solver


def forget() -> None:
    """Frees what the four functions have kept. Collective over the communicators that they were given."""
    _memories.clear()
