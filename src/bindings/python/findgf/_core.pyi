from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Indices = NDArray[np.int32]
_Positions = tuple[_Indices, _Indices]
_Values = NDArray[np.complex128]

def version() -> str: ...
def read_job(comm: int | None, file: bytes, /) -> Job: ...

class Solver:
    def __init__(
        self,
        comm: int | None,
        size: int,
        a: _Positions,
        sigma: _Positions,
        entries: int,
        listed: _Positions,
        shared_front: int,
        memory_limit: int,
        backend: int,
        /,
    ) -> None: ...
    def entries(self) -> _Positions: ...
    def statistics(self) -> dict[str, Any]: ...
    def warnings(self) -> list[str]: ...
    def factor(self, a: _Values, symmetry: int, /) -> None: ...
    def green_functions(self, sigmas: list[_Values], gr: _Values, gless: list[_Values], symmetry: int, /) -> None: ...
    def lesser(self, sigma: _Values, gless: _Values, symmetry: int, /) -> None: ...
    def apply(self, count: int, at: _Positions, values: _Values, rows: _Indices, op: int, /) -> _Values: ...
    def lesser_from_columns(
        self, count: int, at: _Positions, values: _Values, weights: _Values, gless: _Values, /
    ) -> None: ...
    def log_determinant(self) -> complex: ...
    def inertia(self) -> tuple[int, int]: ...

class InputBlocks:
    energies: int
    def __init__(self, blocks: Iterable[Any], other: Callable[[int, Any], _Values], /) -> None: ...

class OutputBlocks:
    arrays: list[Any]
    def __init__(self, blocks: Iterable[Any], other: Callable[[int, Any], _Values], /) -> None: ...

class Recycler:
    def arrays(self, count: int, length: int, /) -> list[_Values]: ...
    def blocks(self, count: int, shapes: _Positions, energies: int, /) -> list[OutputBlocks]: ...

class BlockSolver:
    def __init__(
        self, comm: int | None, sizes: _Indices, a: _Positions, sigma: _Positions, wanted: _Positions, limit: int, /
    ) -> None: ...
    def solve(self, inputs: list[InputBlocks], outputs: list[OutputBlocks], of_a: int, of_sigmas: int, /) -> None: ...
    def statistics(self) -> dict[str, Any]: ...
    def warnings(self) -> list[str]: ...

class Observables:
    eigenvalues: int

class Born:
    tolerance: float
    max_iterations: int

class Dephasing:
    strength: float
    tolerance: float
    max_iterations: int

class Integration:
    tolerance: float
    max_points: int

class Calculator:
    def __init__(
        self,
        job: Job,
        comm: int | None,
        output: bytes,
        resume: bool,
        groups: int,
        progress: Callable[[int, int], object] | None,
        /,
    ) -> None: ...
    def set_potential(self, on_orbitals: NDArray[np.float64], on_leads: list[list[float]], /) -> None: ...
    def set_chemical_potentials(self, mu: list[float], /) -> None: ...
    def evaluate(self, energies: list[float], /) -> dict[str, Any]: ...

class Job:
    energies: list[float]
    dephasing: Dephasing
    observables: Observables
    spin_degeneracy: float
    is_share: bool
    integration: Integration | None
    born: Born
    notes: list[str]
    def set_kpoints(self, points: list[tuple[float, float, float]], /) -> None: ...
    def set_phonons(self, phonons: list[tuple[float, float, float]], /) -> None: ...
    def set_reservoirs(self, reservoirs: list[tuple[str, float, list[float], float]], /) -> None: ...
    def set_poisson(self, poisson: dict[str, Any], /) -> None: ...

def job_of_matrices(
    hamiltonian: Any, overlap: Any, leads: list[Any], positions: NDArray[np.float64], has_spins: bool, /
) -> Job: ...
def job_of_grid(grid: dict[str, Any], poisson: dict[str, Any] | None, /) -> Job: ...
def kpoint_mesh(first: int, second: int, /) -> list[tuple[float, float]]: ...
def run(
    job: Job,
    comm: int | None,
    output: bytes,
    resume: bool,
    groups: int,
    progress: Callable[[int, int], object] | None,
    /,
) -> dict[str, Any]: ...
