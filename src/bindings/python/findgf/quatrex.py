"""A solver with the interface of QuaTrEx's GFSolver, on BlockSolver. QuaTrEx itself is not imported."""

import sys
from collections.abc import Iterator, Sequence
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


def _result_like(a: Any) -> Any:
    if a.symmetry or hasattr(a, "_dsdbsparse") or np.dtype(getattr(a, "dtype", complex)).kind != "c":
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
        for _ in self._solved(a, [], obc_blocks, [inverse], with_current=False):
            pass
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
        current = np.zeros((*_stack_of(a), a.num_blocks + 1), complex)
        outputs = [matrices[2] if return_retarded else None, *matrices[:2]]
        for batch, cut, flow in self._solved(a, [sigma_lesser, sigma_greater], obc_blocks, outputs, return_current):
            current[batch, ..., cut] = flow
        if return_current and (comm := self._comm()) is not None:
            current = comm.allreduce(current)
        if out is None:
            return (*matrices, current) if return_current else tuple(matrices)
        return current if return_current else None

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

    def _solved(
        self, a: Any, sigmas: list[Any], obc: Any, outputs: list[Any], with_current: bool
    ) -> Iterator[tuple[slice, int, Any]]:
        """Fills the `outputs`, which are Gr and one for each Sigma. Yields the currents at this rank's cuts."""
        comm, own, count = self._comm(), _own_blocks(a), a.num_blocks
        counts = [own] if comm is None else comm.allgather(own)
        first = 0 if comm is None else sum(counts[: comm.rank])
        inputs = [a, *sigmas]
        kinds = ("retarded", "lesser", "greater")[: len(inputs)]

        def check() -> tuple[int, list[Any], list[list[_Place]]]:
            if sum(counts) != count:
                raise ValueError(
                    f"the ranks have {sum(counts)} of {count} blocks; give the comm that they are spread over"
                )
            given = inputs + [matrix for matrix in outputs if matrix is not None]
            if any(_stack_of(m) != _stack_of(a) or not np.array_equal(m.block_sizes, a.block_sizes) for m in given):
                raise ValueError("the matrices must all have the same shape and the same blocks")
            if not _stack_of(a) or any(
                np.dtype(getattr(m, "dtype", complex)).kind != "c" for m in given[len(inputs) :]
            ):
                raise ValueError("the matrices need an axis of energies, and those in out must be complex")
            if obc is not None and not hasattr(obc, "retarded"):
                raise ValueError("obc_blocks must be OBCBlocks; as for RGF, it comes before out")
            ends = [[None] * own if obc is None else getattr(obc, kind) for kind in kinds]
            if any(len(blocks) != own for blocks in ends):
                raise ValueError(f"obc_blocks must have a place for each of this rank's {own} blocks")
            for kind, blocks in zip(kinds, ends, strict=True):
                for i, block in enumerate(blocks):
                    shape = _stack_of(a)[0], *[int(a.block_sizes[first + i])] * 2
                    if block is not None and (len(block), *block.shape[-2:]) != shape:
                        raise ValueError(f"obc_blocks.{kind}[{i}] has the shape {block.shape}, where {shape} is needed")
            if (step := whole(self.max_batch_size, "max_batch_size")) == 0:
                raise ValueError("max_batch_size must be at least 1")
            beside = {(own, own)} if with_current and 0 < own < count - first else set()
            groups = [a], sigmas, given[len(inputs) :]
            places = [
                _tridiagonal(own, count - first).union(*map(self._blocks_of, group)) if group else set()
                for group in groups
            ]
            return step, ends, [sorted(places[0]), sorted(places[1]), sorted(places[2] | beside)]

        step, ends, patterns = together(comm, check)
        solver = self._solver_for(comm, a.block_sizes, first, patterns)
        reaches_far = any(abs(i - j) > 1 for places in patterns[:2] for i, j in places)
        reaches_far = reaches_far if comm is None else any(comm.allgather(reaches_far))
        energies, *more = _stack_of(a)
        for start in range(0, energies, step):
            batch = slice(start, min(start + step, energies))
            stack = (batch.stop - start, *more)
            outside = [[None if block is None else block[batch] for block in blocks] for blocks in ends]

            def read(batch: slice = batch, outside: Any = outside) -> list[_Blocks]:
                matrices = []
                for k, matrix in enumerate(inputs):
                    view = matrix.stack[batch].blocks
                    blocks = {place: view[place] for place in patterns[min(k, 1)]}
                    for i, block in enumerate(outside[k]):
                        if block is not None:
                            blocks[i, i] = blocks[i, i] + block if k > 0 else blocks[i, i] - block
                    matrices.append(blocks)
                return matrices

            given = together(comm, read)
            flat = [[block.reshape(-1, *block.shape[-2:]) for block in blocks.values()] for blocks in given]
            retarded, others = solver.solve(flat[0], flat[1:])
            gr, *gless = found = [
                {
                    place: block.reshape(*stack, *block.shape[-2:])
                    for place, block in zip(patterns[2], blocks, strict=True)
                }
                for blocks in (retarded, *others)
            ]
            for matrix, blocks in zip(outputs, found, strict=True):
                if matrix is not None:
                    view = matrix.stack[batch].blocks
                    for (i, j), block in blocks.items():
                        if min(i, j) < own and (i <= j or not matrix.symmetry):
                            view[i, j] = block
            if not with_current or own == 0:
                continue
            for i, cut, sign in [(0, 0, 1)] * (first == 0) + [(own - 1, count, -1)] * (first + own == count):
                yield batch, cut, sign * _inflow([outside[1][i], outside[2][i]], gless[0][i, i], gless[1][i, i])
            for j in range(1, min(own + 1, count - first)):
                yield batch, first + j, np.nan if reaches_far else _flow_into(j, given[0], given[1:], gr, gless)
