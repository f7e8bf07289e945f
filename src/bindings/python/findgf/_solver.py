"""Gr and G< of SciPy and NumPy matrices."""

import operator
import threading
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import _core
from ._errors import InputError, handle_of, together
from ._patterns import NOWHERE, Indices, Pattern, Positions, Values, as_csr, as_values, positions_of

_ENTRIES = {"pattern": 0, "diagonal": 1}
_LISTED = 2
_BACKENDS = {None: 0, "own": 1, "scalapack": 2}
_SYMMETRIES = {None: 0, "symmetric": 1, "hermitian": 2, "skew_hermitian": 3}
# MPI forbids two threads to duplicate one communicator at once.
_CREATION = threading.Lock()


@dataclass(frozen=True)
class Solution:
    """`gr` and `gless` are SciPy CSR arrays; with a communicator each rank has a share, and the shares add up."""

    gr: Any
    gless: Any
    residual: float | None


def _choice(table: dict[Any, int], key: str | None, name: str) -> int:
    if key not in table:
        raise ValueError(f"{name} is {key!r}, but must be one of {list(table)}")
    return table[key]


class Solver:
    """Analyses the patterns of `a` and `sigma_lesser` once, for any number of matrices within them.

    `entries` is "pattern", "diagonal", or a matrix whose stored entries are the wanted ones. With an mpi4py
    `comm` every method is collective, and every matrix is this rank's share: it has the full shape, and the
    ranks' shares add up to the whole.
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
    ) -> None:
        handle = handle_of(comm)
        self._comm = comm
        self._lock = threading.RLock()

        def convert() -> tuple[Pattern, Pattern, int, Positions, int, int, int]:
            csr = as_csr(a, "a")
            if csr.shape[0] != csr.shape[1]:
                raise ValueError(f"a has the shape {csr.shape}, which is not square")
            sigma = sp.csr_array(csr.shape) if sigma_lesser is None else as_csr(sigma_lesser, "sigma_lesser", csr.shape)
            is_named = isinstance(entries, str)
            return (
                Pattern(csr, "a", with_diagonal=True),
                Pattern(sigma, "sigma_lesser"),
                _choice(_ENTRIES, entries, "entries") if is_named else _LISTED,
                NOWHERE if is_named else positions_of(as_csr(entries, "entries", csr.shape)),
                min(operator.index(shared_front), 2**30),
                int(memory_limit),
                _choice(_BACKENDS, backend, "backend"),
            )

        self._a, self._sigma, kind, listed, front, limit, products = together(comm, convert)
        with _CREATION:
            core = _core.Solver(
                handle, self._a.shape[0], self._a.positions, self._sigma.positions, kind, listed, front, limit, products
            )
        self._open: _core.Solver | None = core
        rows, self._cols = core.entries()
        self._starts = np.searchsorted(rows, np.arange(self._a.shape[0] + 1)).astype(np.int32)

    def solve(self, a: Any, sigma_lesser: Any = None) -> Solution:
        """Factors `a`, and returns Gr, and G< if `sigma_lesser` is given."""

        def convert() -> tuple[Values, Values | None]:
            return self._a.values(a), None if sigma_lesser is None else self._sigma.values(sigma_lesser)

        with self._lock:
            a_values, sigma = together(self._comm, convert)
            if self._comm is not None and len(set(self._comm.allgather(sigma is None))) > 1:
                raise InputError("sigma_lesser is None on some ranks only; give an empty matrix there")
            self._compiled.factor(a_values, 0)
            gr, gless = (
                (self._compiled.retarded(), None) if sigma is None else self._compiled.retarded_and_lesser(sigma)
            )
            return Solution(self._matrix(gr), None if gless is None else self._matrix(gless), self.residual)

    def factor(self, a: Any, symmetry: str | None = None) -> None:
        """`symmetry` may declare "symmetric" or "hermitian", for values that are so only to about 1e-6."""
        with self._lock:
            self._compiled.factor(
                *together(self._comm, lambda: (self._a.values(a), _choice(_SYMMETRIES, symmetry, "symmetry")))
            )

    def retarded(self) -> Any:
        """Gr of the matrix last factored."""
        with self._lock:
            return self._matrix(self._compiled.retarded())

    def lesser(self, sigma_lesser: Any, symmetry: str | None = None) -> Any:
        """G< of the matrix last factored. `symmetry` may declare "hermitian" or "skew_hermitian"."""
        with self._lock:
            arguments = together(
                self._comm, lambda: (self._sigma.values(sigma_lesser), _choice(_SYMMETRIES, symmetry, "symmetry"))
            )
            return self._matrix(self._compiled.lesser(*arguments))

    def apply(self, b: Any, rows: Any = None) -> Values:
        """The given rows of Gr @ b, or all, as a dense array."""

        def wanted() -> Indices:
            size = self._a.shape[0]
            indices = np.arange(size) if rows is None else np.asarray(rows).reshape(-1)
            if len(indices) and (indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= size):
                raise ValueError(f"rows must be whole numbers in the range 0 to {size - 1}")
            return indices.astype(np.int32)

        with self._lock:
            (count, at, values), indices = together(self._comm, lambda: (self._columns(b), wanted()))
            return self._compiled.apply(count, at, values, indices).reshape(len(indices), count)

    def lesser_from_columns(self, b: Any, weights: Any) -> Any:
        """G< for Sigma< = b @ diag(weights) @ b^H, which need not lie within the pattern."""
        with self._lock:
            columns, values = together(self._comm, lambda: (self._columns(b), as_values(weights)))
            return self._matrix(self._compiled.lesser_from_columns(*columns, values))

    @property
    def residual(self) -> float | None:
        """max |(A Gr)_ii - 1|, once Gr is known and all of its diagonal is wanted."""
        with self._lock:
            residual: float | None = self._compiled.statistics()["residual"]
            return residual

    @property
    def seconds(self) -> tuple[float, float]:
        """This rank's time of computing and of waiting for messages, since the last factorisation began."""
        with self._lock:
            statistics = self._compiled.statistics()
            return statistics["seconds_computing"], statistics["seconds_waiting"]

    def close(self) -> None:
        """Frees the factors and the communicators now. Collective."""
        with self._lock:
            self._open = None

    def __enter__(self) -> "Solver":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _compiled(self) -> _core.Solver:
        if self._open is None:
            raise InputError("the Solver has been closed")
        return self._open

    def _columns(self, b: Any) -> tuple[int, Positions, Values]:
        csr = as_csr(b, "b")
        if csr.shape[0] != self._a.shape[0]:
            raise ValueError(f"b has {csr.shape[0]} rows, where {self._a.shape[0]} are expected")
        return csr.shape[1], positions_of(csr), as_values(csr.data)

    def _matrix(self, values: Values) -> Any:
        for message in self._compiled.statistics()["warnings"]:
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        return sp.csr_array((values, self._cols.copy(), self._starts.copy()), shape=self._a.shape)


def solve(a: Any, sigma_lesser: Any = None, *, entries: Any = "pattern", comm: Any = None) -> Solution:
    """Entries of Gr = inv(a) and G< = Gr @ sigma_lesser @ Gr^H. For many energies, keep a Solver."""
    with Solver(a, sigma_lesser, entries=entries, comm=comm) as solver:
        return solver.solve(a, sigma_lesser)
