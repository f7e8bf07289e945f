"""Gr and G< of SciPy and NumPy matrices."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from . import _core
from ._compiled import BACKENDS, CREATION, Compiled, choice, symmetry_of_a, symmetry_of_sigma, threads_of
from ._errors import InputError, handle_of, together
from ._patterns import NOWHERE, Indices, Pattern, Positions, Values, as_csr, as_values, positions_of, stored_places

_ENTRIES = {"pattern": 0, "diagonal": 1}
_LISTED = 2
_OPS = {None: 0, "transposed": 1, "adjoint": 2}


@dataclass(frozen=True)
class Solution:
    """`gr` and `gless` are SciPy CSR arrays; with a communicator each rank has a share, and the shares add up.

    For a list of Sigmas, `gless` is a list.
    """

    gr: Any
    gless: Any
    residual: float | None


class Inertia(NamedTuple):
    """How many eigenvalues have each sign."""

    negative: int
    positive: int


def _is_list_of_matrices(given: Any) -> bool:
    """A list of rows is one matrix."""
    return isinstance(given, list | tuple) and all(sp.issparse(each) or np.ndim(each) == 2 for each in given)


def _rooms(arrays: Sequence[Any], count: int, length: int) -> list[Values]:
    if len(arrays) != count:
        raise ValueError(f"out has room for {len(arrays)} results, where Gr and one for each Sigma make {count}")
    for k, array in enumerate(arrays):
        is_fit = isinstance(array, np.ndarray) and array.dtype == np.complex128 and array.flags.carray
        if not is_fit or array.size != length:
            raise ValueError(f"each array in out must be writable, contiguous and complex128, with {length} values")
        if any(np.may_share_memory(array, other) for other in arrays[:k]):
            raise ValueError("two arrays in out share their memory; give each its own")
    return [array.reshape(-1) for array in arrays]


class Solver(Compiled[_core.Solver]):
    """Analyses the patterns of `a` and `sigma_lesser` once, for any number of matrices within them.

    `entries` is "pattern", "diagonal", or a matrix whose stored entries are the wanted ones. With an mpi4py
    `comm` every method is collective, and every matrix is this rank's share: it has the full shape, and the
    ranks' shares add up to the whole. `threads` defaults to all the cores, and with a `comm` to 1.
    """

    def __init__(
        self,
        a: Any,
        sigma_lesser: Any = None,
        *,
        entries: Any = "pattern",
        comm: Any = None,
        shared_front: int = 0,
        memory_limit: int = 0,
        backend: str | None = None,
        threads: int | None = None,
    ) -> None:
        handle = handle_of(comm)

        def convert() -> tuple[int, Positions, int, int, int, int]:
            csr = as_csr(a, "a")
            if csr.shape[0] != csr.shape[1]:
                raise ValueError(f"a has the shape {csr.shape}, which is not square")
            self._a = Pattern(a, csr, "a", with_diagonal=True)
            given = sp.csr_array(csr.shape) if sigma_lesser is None else sigma_lesser
            if _is_list_of_matrices(given):
                given = _union([as_csr(each, "sigma_lesser", csr.shape) for each in given], csr.shape)
            self._sigma = Pattern(given, as_csr(given, "sigma_lesser", csr.shape), "sigma_lesser")
            kind, listed, self._stored = _LISTED, NOWHERE, None
            if isinstance(entries, str):
                kind = choice(_ENTRIES, entries, "entries")
            else:
                wanted = as_csr(entries, "entries", csr.shape)
                listed = positions_of(wanted)
                self._stored = stored_places(entries, wanted, listed)
            front = min(operator.index(shared_front), 2**30)
            back = choice(BACKENDS, backend, "backend")
            return kind, listed, front, int(memory_limit), back, threads_of(threads, comm)

        arguments = together(comm, convert)
        with CREATION:
            core = _core.Solver(handle, self._a.shape[0], self._a.positions, self._sigma.positions, *arguments)
        super().__init__(core, comm)
        rows, self._cols = core.entries()
        self._starts = np.searchsorted(rows, np.arange(self._a.shape[0] + 1)).astype(np.int32)

    def solve(
        self,
        a: Any,
        sigma_lesser: Any = None,
        *,
        symmetry: str | None = None,
        sigma_symmetry: str | None = None,
        out: Solution | None = None,
    ) -> Solution:
        """Factors `a`, and returns Gr, and G< if `sigma_lesser` is given. A list of Sigmas shares one pass.

        The symmetries are as for `factor` and `lesser`. `out` is an earlier Solution, which is overwritten.
        """

        def convert() -> tuple[bool, Values, list[Values], list[Values], int, int]:
            is_list = _is_list_of_matrices(sigma_lesser)
            sigmas = sigma_lesser if is_list else [] if sigma_lesser is None else [sigma_lesser]
            rooms = self._rooms_in(None if out is None else _matrices_of(out), 1 + len(sigmas))
            declared = symmetry_of_a(symmetry), symmetry_of_sigma(sigma_symmetry)
            return is_list, self._a.values(a), [self._sigma.values(each) for each in sigmas], rooms, *declared

        with self._lock:
            is_list, a_values, sigmas, rooms, of_a, of_sigmas = together(self._comm, convert)
            if self._comm is not None and len(set(self._comm.allgather(sigma_lesser is None))) > 1:
                raise InputError("sigma_lesser is None on some ranks only; give an empty matrix there")
            self._compiled.factor(a_values, of_a)
            self._compiled.green_functions(sigmas, rooms[0], rooms[1:], of_sigmas)
            self._warn()
            gr, *gless = map(self._matrix, rooms) if out is None else _matrices_of(out)
            return Solution(gr, gless if is_list else gless[0] if gless else None, self.residual)

    def solve_values(
        self,
        a: Any,
        sigmas: Sequence[Any] = (),
        *,
        symmetry: str | None = None,
        sigma_symmetry: str | None = None,
        out: tuple[Values, Sequence[Values]] | None = None,
    ) -> tuple[Values, list[Values]]:
        """As `solve`, on plain arrays: returns Gr's values, and a list with those of G< for each Sigma.

        The inputs are in the order of `data` in the matrices that the Solver was made with, and the results in that
        of `positions`. `out` has the form of the results, which are then written there.
        """

        def convert() -> tuple[Values, list[Values], list[Values], list[Values], int, int]:
            if not isinstance(sigmas, list | tuple):
                raise ValueError("sigmas must be a list, with an array for each Sigma")
            count, length = 1 + len(sigmas), len(self._cols if self._stored is None else self._stored)
            if out is not None and (not isinstance(out, list | tuple) or len(out) != 2):
                raise ValueError("out must have the form of the results: Gr, and a list with an array for each Sigma")
            rooms = self._rooms_in(None, count) if out is None or self._stored is not None else []
            if out is not None:
                results = _rooms([out[0], *out[1]], count, length)
            else:
                results = rooms if self._stored is None else [np.empty(length, np.complex128) for _ in rooms]
            rooms = rooms or results
            declared = symmetry_of_a(symmetry), symmetry_of_sigma(sigma_symmetry)
            return self._a.stored_values(a), [self._sigma.stored_values(s) for s in sigmas], rooms, results, *declared

        with self._lock:
            a_values, sigma_values, rooms, results, of_a, of_sigmas = together(self._comm, convert)
            self._compiled.factor(a_values, of_a)
            self._compiled.green_functions(sigma_values, rooms[0], rooms[1:], of_sigmas)
            self._warn()
            if self._stored is not None:
                for room, result in zip(rooms, results, strict=True):
                    np.take(room, self._stored, out=result)
            return (results[0], results[1:]) if out is None else (out[0], list(out[1]))

    def factor(self, a: Any, symmetry: str | None = None) -> None:
        """`symmetry` may declare "symmetric" or "hermitian", for values that are so only to about 1e-6."""
        with self._lock:
            self._compiled.factor(*together(self._comm, lambda: (self._a.values(a), symmetry_of_a(symmetry))))

    def retarded(self, *, out: Any = None) -> Any:
        """Gr of the matrix last factored. `out` is an earlier result, which is overwritten."""
        with self._lock:
            (gr,) = together(self._comm, lambda: self._rooms_in(None if out is None else [out], 1))
            self._compiled.green_functions([], gr, [], 0)
            self._warn()
            return self._matrix(gr) if out is None else out

    def lesser(self, sigma_lesser: Any, symmetry: str | None = None, *, out: Any = None) -> Any:
        """G< of the matrix last factored. `symmetry` may declare "hermitian" or "skew_hermitian"."""

        def convert() -> tuple[Values, Values, int]:
            (room,) = self._rooms_in(None if out is None else [out], 1)
            return self._sigma.values(sigma_lesser), room, symmetry_of_sigma(symmetry)

        with self._lock:
            sigma, gless, declared = together(self._comm, convert)
            self._compiled.lesser(sigma, gless, declared)
            self._warn()
            return self._matrix(gless) if out is None else out

    def apply(self, b: Any, rows: Any = None, *, op: str | None = None) -> Values:
        """The given rows of Gr @ b, or all, as a dense array. `op` may be "transposed" or "adjoint", for that of Gr."""

        def wanted() -> Indices:
            size = self._a.shape[0]
            indices = np.arange(size) if rows is None else np.asarray(rows).reshape(-1)
            if len(indices) and (indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= size):
                raise ValueError(f"rows must be whole numbers in the range 0 to {size - 1}")
            return indices.astype(np.int32)

        with self._lock:
            (count, at, values), indices, product = together(
                self._comm, lambda: (self._columns(b), wanted(), choice(_OPS, op, "op"))
            )
            result = self._compiled.apply(count, at, values, indices, product)
            self._warn()
            return result.reshape(len(indices), count)

    def lesser_from_columns(self, b: Any, weights: Any) -> Any:
        """G< for Sigma< = b @ diag(weights) @ b^H, which need not lie within the pattern."""
        with self._lock:
            columns, values, (gless,) = together(
                self._comm, lambda: (self._columns(b), as_values(weights), self._rooms_in(None, 1))
            )
            self._compiled.lesser_from_columns(*columns, values, gless)
            self._warn()
            return self._matrix(gless)

    def log_determinant(self) -> complex:
        """log det A of the matrix last factored, with an imaginary part between -pi and pi."""
        with self._lock:
            result = self._compiled.log_determinant()
            self._warn()
            return result

    def inertia(self) -> Inertia:
        """Of the matrix last factored, which must be Hermitian."""
        with self._lock:
            result = Inertia(*self._compiled.inertia())
            self._warn()
            return result

    @property
    def positions(self) -> Positions:
        """The rows and columns of this rank's results of `solve_values`."""
        with self._lock:
            rows, cols = self._compiled.entries()
            return (rows, cols) if self._stored is None else (rows[self._stored], cols[self._stored])

    @property
    def seconds(self) -> tuple[float, float]:
        """This rank's time of computing and of waiting for messages, since the last factorisation began."""
        statistics = self.statistics
        return statistics.seconds_computing, statistics.seconds_waiting

    def _columns(self, b: Any) -> tuple[int, Positions, Values]:
        csr = as_csr(b, "b")
        if csr.shape[0] != self._a.shape[0]:
            raise ValueError(f"b has {csr.shape[0]} rows, where {self._a.shape[0]} are expected")
        return csr.shape[1], positions_of(csr), as_values(csr.data)

    def _rooms_in(self, matrices: list[Any] | None, count: int) -> list[Values]:
        """The values of earlier results, or new arrays."""
        if matrices is None:
            return self._recycler.arrays(count, len(self._cols))
        for matrix in matrices:
            is_csr = getattr(matrix, "format", None) == "csr"
            if not (
                is_csr and np.array_equal(matrix.indptr, self._starts) and np.array_equal(matrix.indices, self._cols)
            ):
                raise ValueError("out must hold earlier results of this Solver, with their pattern unchanged")
        return _rooms([matrix.data for matrix in matrices], count, len(self._cols))

    def _matrix(self, values: Values) -> Any:
        return sp.csr_array((values, self._cols.copy(), self._starts.copy()), shape=self._a.shape)


def _union(matrices: list[Any], shape: tuple[int, int]) -> Any:
    ones = (sp.csr_array((np.ones(csr.nnz), csr.indices, csr.indptr), shape=shape) for csr in matrices)
    return sum(ones, sp.csr_array(shape))


def _matrices_of(solution: Solution) -> list[Any]:
    if not isinstance(solution, Solution):
        raise ValueError("out must be an earlier Solution of this Solver; solve_values takes plain arrays")
    gless = solution.gless
    return [solution.gr, *(gless if isinstance(gless, list) else [] if gless is None else [gless])]


def solve(
    a: Any,
    sigma_lesser: Any = None,
    *,
    entries: Any = "pattern",
    comm: Any = None,
    symmetry: str | None = None,
    sigma_symmetry: str | None = None,
    threads: int | None = None,
) -> Solution:
    """Entries of Gr = inv(a) and G< = Gr @ sigma_lesser @ Gr^H. For many energies, keep a Solver."""
    with Solver(a, sigma_lesser, entries=entries, comm=comm, threads=threads) as solver:
        return solver.solve(a, sigma_lesser, symmetry=symmetry, sigma_symmetry=sigma_symmetry)
