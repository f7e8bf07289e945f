"""A solver with the interface of QuaTrEx's GFSolver, on BlockSolver. QuaTrEx itself is not imported."""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ._block_solver import BlockSolver
from ._errors import InputError, together, whole

__all__ = ["Solver"]

# A block's row and column, counted from the rank's first.
_Place = tuple[int, int]
_Blocks = dict[_Place, Any]
_MOST_KEPT = 2


def _stored(matrix: Any) -> Any:
    """A view of some energies has the pattern of the whole."""
    return getattr(matrix, "_dsdbsparse", matrix)


def _stack_of(matrix: Any) -> tuple[int, ...]:
    """A view's own shape counts a step or a single index wrongly."""
    return tuple(matrix.data.shape[:-1] if hasattr(matrix, "_dsdbsparse") else matrix.shape[:-2])


def _own_blocks(matrix: Any) -> int:
    """A DSDBCSR is never spread, and its count goes stale when its blocks change."""
    return int(matrix.num_blocks if hasattr(_stored(matrix), "rowptr_map") else matrix.num_local_blocks)


def _tridiagonal(own: int, reach: int) -> set[_Place]:
    steps = (0, 0), (1, 0), (0, 1)
    return {(i + down, i + along) for i in range(own) for down, along in steps if i + down + along < reach}


def _is_complex(matrix: Any) -> bool:
    return bool(np.dtype(getattr(matrix, "dtype", complex)).kind == "c")


def _result_like(a: Any) -> Any:
    if a.symmetry or hasattr(a, "_dsdbsparse") or not _is_complex(a):
        raise InputError("a is a view, or is stored as symmetric or real, which would not hold the results; give out")
    return type(a).zeros_like(a)


def _adjoint(block: Any) -> Any:
    return block.conj().swapaxes(-1, -2)


def _inflow(sigmas: Sequence[Any], lesser: Any, greater: Any) -> Any:
    """Tr(Sigma> G< - G> Sigma<), where None is a Sigma of zero."""
    flows = [
        0 if s is None else np.einsum("...ij,...ji->...", s, g) for s, g in zip(sigmas, (greater, lesser), strict=True)
    ]
    return flows[1] - flows[0]


def _flow_into(j: int, a: _Blocks, sigmas: Sequence[_Blocks], gr: _Blocks, gless: Sequence[_Blocks]) -> Any:
    """From the layers before j, whose self-energies on it follow from the blocks of G at the cut."""
    i = j - 1
    inverse = np.linalg.inv(gr[j, j])
    onward = -inverse @ gr[j, i]  # A_ji times the Green's function of those layers alone
    retarded, advanced_inverse = onward @ a[i, j], _adjoint(inverse)
    of_layers = [
        _adjoint(onward @ sigma[i, j]) - (a[j, i] @ g[i, j] + retarded @ g[j, j]) @ advanced_inverse
        for sigma, g in zip(sigmas, gless, strict=True)
    ]
    return _inflow(of_layers, gless[0][j, j], gless[1][j, j])


class _Call:
    """One call's matrices, as a rank has them from its `first` block on."""

    def __init__(
        self,
        inputs: list[Any],
        obc: Any,
        outputs: list[Any],
        first: int,
        blocks_of: Callable[[Any], set[_Place]],
        with_current: bool,
    ) -> None:
        a, results = inputs[0], [matrix for matrix in outputs if matrix is not None]
        self._inputs, self._outputs, self._first = inputs, outputs, first
        self._stack, self._own, self._reach = _stack_of(a), _own_blocks(a), a.num_blocks - first
        for matrix in inputs + results:
            if _stack_of(matrix) != self._stack or not np.array_equal(matrix.block_sizes, a.block_sizes):
                raise ValueError("the matrices must all have the same shape and the same blocks")
        if not self._stack or not all(map(_is_complex, results)):
            raise ValueError("the matrices need an axis of energies, and those in out must be complex")
        self._ends = [self._boundary_blocks(obc, kind) for kind in ("retarded", "lesser", "greater")[: len(inputs)]]
        near = _tridiagonal(self._own, self._reach)
        of_a, of_sigmas, wanted = (near.union(*map(blocks_of, group)) for group in ([a], inputs[1:], results))
        if with_current and 0 < self._own < self._reach:
            wanted.add((self._own, self._own))  # the next rank's first, for the cut between the two
        self.patterns = sorted(of_a), sorted(of_sigmas) if inputs[1:] else [], sorted(wanted)
        self.reaches_far = bool((of_a | of_sigmas) - near)

    def _boundary_blocks(self, obc: Any, kind: str) -> list[Any]:
        if obc is not None and not hasattr(obc, kind):
            raise ValueError("obc_blocks must be OBCBlocks; as for RGF, it comes before out")
        blocks = [None] * self._own if obc is None else getattr(obc, kind)
        if len(blocks) != self._own:
            raise ValueError(f"obc_blocks must have a place for each of this rank's {self._own} blocks")
        for i, block in enumerate(blocks):
            shape = self._stack[0], *[int(self._inputs[0].block_sizes[self._first + i])] * 2
            if block is not None and (len(block), *block.shape[-2:]) != shape:
                raise ValueError(f"obc_blocks.{kind}[{i}] has the shape {block.shape}, where {shape} is needed")
        return blocks

    def read(self, batch: slice) -> list[_Blocks]:
        """A and the Sigmas, with their boundary blocks."""
        matrices = []
        for k, matrix in enumerate(self._inputs):
            view = matrix.stack[batch].blocks
            blocks = {place: view[place] for place in self.patterns[min(k, 1)]}
            for i, block in enumerate(self._ends[k]):
                if block is not None:
                    blocks[i, i] = blocks[i, i] + block[batch] if k > 0 else blocks[i, i] - block[batch]
            matrices.append(blocks)
        return matrices

    def write(self, batch: slice, results: list[list[Any]]) -> list[_Blocks]:
        """Returns them by their places, with the stack's own axes."""
        found = []
        for matrix, flat in zip(self._outputs, results, strict=True):
            shaped = (block.reshape(-1, *self._stack[1:], *block.shape[-2:]) for block in flat)
            found.append(dict(zip(self.patterns[2], shaped, strict=True)))
            if matrix is None:
                continue
            view = matrix.stack[batch].blocks
            for (i, j), block in found[-1].items():
                if min(i, j) < self._own and (i <= j or not matrix.symmetry):
                    view[i, j] = block
        return found

    def find_currents(self, batch: slice, given: list[_Blocks], found: list[_Blocks], current: Any) -> None:
        """At this rank's cuts."""

        def from_lead(i: int) -> Any:
            sigmas = [None if ends[i] is None else ends[i][batch] for ends in self._ends[1:]]
            return _inflow(sigmas, found[1][i, i], found[2][i, i])

        if self._own > 0 and self._first == 0:
            current[..., 0] = from_lead(0)
        if self._own > 0 and self._own == self._reach:
            current[..., -1] = -from_lead(self._own - 1)
        for j in range(1, min(self._own + 1, self._reach)):
            current[..., self._first + j] = _flow_into(j, given[0], given[1:], found[0], found[1:])


class Solver:
    """Takes the place of QuaTrEx's RGF, and of its RGFDist. It solves `max_batch_size` energies at a time.

    The blocks are spread over `comm`, which defaults to QuaTrEx's block communicator. `threads` defaults to all of a
    rank's cores, and to 1 where the blocks are spread.
    """

    def __init__(self, max_batch_size: int = 100, *, comm: Any = None, threads: int | None = None) -> None:
        self.max_batch_size = max_batch_size
        self._given_comm, self._threads = comm, threads
        self._solvers: dict[Any, BlockSolver] = {}
        self._patterns: dict[Any, tuple[Any, set[_Place]]] = {}
        if interface := getattr(sys.modules.get("qttools.greens_function_solver"), "GFSolver", None):
            interface.register(Solver)

    def selected_inv(self, a: Any, obc_blocks: Any = None, out: Any = None) -> Any:
        """The inverse of `a` less the retarded boundary blocks, on the pattern of `out` or else of `a`."""
        inverse = _result_like(a) if out is None else out
        self._solve(a, [], obc_blocks, [inverse], with_current=False)
        return inverse if out is None else None

    def selected_solve(
        self,
        a: Any,
        sigma_lesser: Any,
        sigma_greater: Any,
        obc_blocks: Any = None,
        out: Any = None,
        return_retarded: bool = False,
        return_current: bool = False,
    ) -> Any:
        """G<, G> and perhaps Gr, in that order, and then the current at each end and between the layers.

        Those that go into `out` are not returned.
        """
        count = 3 if return_retarded else 2
        if out is not None and not isinstance(out, list | tuple):
            raise InputError("out must be a list of matrices; as for RGF, it comes after obc_blocks")
        matrices = [_result_like(a) for _ in range(count)] if out is None else list(out)[:count]
        if len(matrices) < count:
            raise InputError(f"out has {len(matrices)} matrices, where {count} are asked for")
        outputs = [matrices[2] if return_retarded else None, *matrices[:2]]
        current = self._solve(a, [sigma_lesser, sigma_greater], obc_blocks, outputs, return_current)
        if out is None:
            return (*matrices, current) if return_current else tuple(matrices)
        return current

    def _comm(self) -> Any:
        comm = self._given_comm
        if comm is None:
            of_host = getattr(sys.modules.get("qttools.comm"), "comm", None)
            comm = getattr(getattr(of_host, "block", None), "_mpi_comm", None)
        return comm if comm is not None and comm.size > 1 else None

    def _blocks_of(self, matrix: Any) -> set[_Place]:
        """At least those beyond the next one that have an entry."""
        stored = _stored(matrix)
        found = set(getattr(stored, "rowptr_map", ()))
        if hasattr(stored, "rows"):
            sizes = np.asarray(stored.local_block_sizes)
            key = id(stored.rows), id(stored.cols), sizes.tobytes()
            if key not in self._patterns:
                block_of = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
                rows, cols = block_of[stored.rows], block_of[stored.cols]
                far = abs(rows - cols) > 1
                self._patterns = dict(list(self._patterns.items())[-8:])
                # With the arrays, so that no others get their ids.
                self._patterns[key] = (
                    (stored.rows, stored.cols),
                    set(zip(rows[far].tolist(), cols[far].tolist(), strict=True)),
                )
            found = self._patterns[key][1]
        return found | {(j, i) for i, j in found}

    def _solver_for(self, comm: Any, sizes: Any, first: int, patterns: Sequence[list[_Place]]) -> BlockSolver:
        key: Any = np.asarray(sizes).tobytes(), *map(tuple, patterns)
        key = key if comm is None else (comm.py2f(), *comm.allgather(key))
        if key not in self._solvers:
            a, sigma, wanted = (tuple(first + np.array(places, int).reshape(-1, 2).T) for places in patterns)
            self._solvers = dict(list(self._solvers.items())[1 - _MOST_KEPT :])
            self._solvers[key] = BlockSolver(
                sizes, pattern=a, sigma_pattern=sigma, wanted=wanted, comm=comm, threads=self._threads
            )
        return self._solvers[key]

    def _solve(self, a: Any, sigmas: list[Any], obc: Any, outputs: list[Any], with_current: bool) -> Any:
        """Fills the `outputs`, which are Gr and one for each Sigma, and returns the current if it is wanted."""
        comm = self._comm()
        counts = [_own_blocks(a)] if comm is None else comm.allgather(_own_blocks(a))
        first = 0 if comm is None else sum(counts[: comm.rank])

        def checked() -> tuple[int, _Call]:
            if sum(counts) != a.num_blocks:
                raise ValueError(
                    f"the ranks have {sum(counts)} of {a.num_blocks} blocks; give the comm that they are spread over"
                )
            if (step := whole(self.max_batch_size, "max_batch_size")) == 0:
                raise ValueError("max_batch_size must be at least 1")
            return step, _Call([a, *sigmas], obc, outputs, first, self._blocks_of, with_current)

        step, call = together(comm, checked)
        solver = self._solver_for(comm, a.block_sizes, first, call.patterns)
        current = np.zeros((*_stack_of(a), a.num_blocks + 1), complex)
        for start in range(0, len(current), step):
            batch = slice(start, min(start + step, len(current)))
            given = together(comm, partial(call.read, batch))
            flat = [[block.reshape(-1, *block.shape[-2:]) for block in blocks.values()] for blocks in given]
            gr, gless = solver.solve(flat[0], flat[1:])
            found = call.write(batch, [gr, *gless])
            if with_current:
                call.find_currents(batch, given, found, current[batch])
        if not with_current:
            return None
        if call.reaches_far:
            current[..., 1:-1] = np.nan
        return current if comm is None else comm.allreduce(current)
