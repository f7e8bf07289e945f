"""What the two solvers share: the life of their compiled half, its statistics and its warnings."""

import threading
import warnings
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from . import _core
from ._errors import InputError, whole

# MPI forbids two threads to duplicate one communicator at once.
CREATION = threading.Lock()
BACKENDS = {None: 0, "own": 1, "scalapack": 2}

Core = TypeVar("Core", _core.Solver, _core.BlockSolver)
Self = TypeVar("Self")


@dataclass(frozen=True)
class Statistics:
    """Of the last factorisation and the calls since, or of a BlockSolver's last call.

    The multiply-adds, bytes and seconds are this rank's, and the rest hold for all.
    """

    residual: float | None
    warnings: list[str]
    factorisation: str
    pivot_threshold: float
    delayed_pivots: int
    energies_in_lanes: int
    kernels: str
    multiply_adds: int
    bytes_sent: int
    bytes_needed: int
    seconds_computing: float
    seconds_waiting: float
    threads: int = 1
    note: str = ""


def choice(table: dict[Any, int], key: str | None, name: str) -> int:
    if key not in table:
        raise ValueError(f"{name} is {key!r}, but must be one of {list(table)}")
    return table[key]


def threads_of(threads: int | None, comm: Any) -> int:
    """As the library takes it, where 0 stands for the rank's cores."""
    if threads is None:
        return 0 if comm is None else 1
    return whole(threads, "threads")


def symmetry_of_a(key: str | None) -> int:
    return choice({None: 0, "symmetric": 1, "hermitian": 2}, key, "the symmetry of a")


def symmetry_of_sigma(key: str | None) -> int:
    return choice({None: 0, "hermitian": 2, "skew_hermitian": 3}, key, "the symmetry of Sigma")


class Compiled(Generic[Core]):
    def __init__(self, core: Core, comm: Any) -> None:
        self._open: Core | None = core
        self._comm = comm
        self._recycler = _core.Recycler()
        self._lock = threading.RLock()
        if note := core.statistics()["note"]:
            warnings.warn(note, RuntimeWarning, stacklevel=3)

    @property
    def statistics(self) -> Statistics:
        with self._lock:
            return Statistics(**self._compiled.statistics())

    @property
    def residual(self) -> float | None:
        """max |(A Gr)_ii - 1|, once Gr is known and all of its diagonal is wanted."""
        with self._lock:
            residual: float | None = self._compiled.statistics()["residual"]
            return residual

    def close(self) -> None:
        """Frees the factors and the communicators now. Collective."""
        with self._lock:
            self._open, self._recycler = None, _core.Recycler()

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _compiled(self) -> Core:
        if self._open is None:
            raise InputError(f"the {type(self).__name__} has been closed")
        return self._open

    def _warn(self) -> None:
        """For a public method to call."""
        for message in self._compiled.warnings():
            warnings.warn(message, RuntimeWarning, stacklevel=3)
