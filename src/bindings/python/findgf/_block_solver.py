"""Gr and G< of matrices that are given as dense blocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import _core
from ._block_layouts import Listed, Tridiagonal, as_indices
from ._compiled import CREATION, Compiled, symmetry_of_a, symmetry_of_sigma, threads_of
from ._errors import InputError, handle_of, together
from ._patterns import Positions, Values


def _input_blocks(blocks: list[Any], name: str, positions: Positions) -> _core.InputBlocks:
    def converted(index: int, block: Any) -> Values:
        where = f"block ({positions[0][index]}, {positions[1][index]}) of {name}"
        try:
            array = block.toarray() if sp.issparse(block) else np.asarray(block)
        except ValueError as error:
            raise ValueError(f"{where} is no array: its rows differ in length") from error
        if array.dtype.kind not in "biufc" or array.ndim not in (2, 3):
            raise ValueError(
                f"{where} is an array of {array.dtype} with the shape {array.shape}; it must be numbers, as"
                " (rows, columns) or (energies, rows, columns)"
            )
        if array.size == 0:
            raise ValueError(f"{where} has the shape {array.shape}; it needs at least one energy, row and column")
        return np.array(array, np.complex128, order="C")

    return _core.InputBlocks(blocks, converted)


def _output_blocks(blocks: list[Any], positions: Positions) -> _core.OutputBlocks:
    def refuse(index: int, _: Any) -> Values:
        where = f"({positions[0][index]}, {positions[1][index]})"
        raise ValueError(f"block {where} in out must be a writable array of complex128, with two or three axes")

    return _core.OutputBlocks(blocks, refuse)


class BlockSolver(Compiled[_core.BlockSolver]):
    """Analyses a pattern of dense blocks once. `sizes` are the rows of the diagonal blocks.

    By default the matrices are block tridiagonal. Each is then three lists, in and out: the diagonal blocks, those
    below (i + 1, i) and those above (i, i + 1). With an mpi4py `comm` every method is collective. Each block is then
    given by one rank, and is None on the others. A rank gets the results at its `rows` of the three lists, by default
    an even stretch.

    With `pattern`, the blocks' rows and columns as two lists, each matrix is one list of blocks in that order.
    `sigma_pattern` and `wanted` are the same for the Sigmas and the results, and default to `pattern`. Each rank lists
    its own blocks, and those at a repeated position add.
    """

    def __init__(
        self,
        sizes: Any,
        *,
        pattern: Any = None,
        sigma_pattern: Any = None,
        wanted: Any = None,
        rows: range | None = None,
        comm: Any = None,
        memory_limit: int = 0,
        threads: int | None = None,
    ) -> None:
        handle = handle_of(comm)

        def convert() -> tuple[Any, Listed | Tridiagonal, tuple[int, int]]:
            widths = as_indices(sizes, "sizes")
            options = int(memory_limit), threads_of(threads, comm)
            if pattern is not None:
                if rows is not None:
                    raise ValueError("rows is for a block tridiagonal matrix; with a pattern, list the wanted blocks")
                return widths, Listed(pattern, sigma_pattern, wanted), options
            if sigma_pattern is not None or wanted is not None:
                raise ValueError("sigma_pattern and wanted need the pattern of a too")
            rank, ranks, count = (0, 1, len(widths)) if comm is None else (comm.rank, comm.size, len(widths))
            even = range(count * rank // ranks, count * (rank + 1) // ranks)
            return widths, Tridiagonal(count, even if rows is None else rows), options

        widths, layout, options = together(comm, convert)
        if comm is not None and len(set(comm.allgather(pattern is None))) > 1:
            raise InputError("pattern is None on some ranks only; give two empty lists where a rank has no block")
        with CREATION:
            core = _core.BlockSolver(handle, widths, layout.a, layout.sigma, layout.wanted, *options)
        super().__init__(core, comm)
        self._layout = layout
        self._shapes = widths[layout.wanted[0]], widths[layout.wanted[1]]

    def solve(
        self,
        a: Any,
        sigmas: Sequence[Any] = (),
        *,
        symmetry: str | None = None,
        sigma_symmetry: str | None = None,
        out: tuple[Any, Sequence[Any]] | None = None,
    ) -> tuple[Any, list[Any]]:
        """Returns Gr, and a list with Gr @ Sigma @ Gr^H for each of the `sigmas`.

        A block that is None is zero. A block may have a first axis of energies; one without it serves all of them.
        `symmetry` may declare A "symmetric" or "hermitian", and `sigma_symmetry` every Sigma "hermitian" or
        "skew_hermitian". `out` has the form of the results, which are then written there but for blocks that are None.
        """
        layout = self._layout

        def convert() -> tuple[list[list[Any]], list[_core.InputBlocks], int, int]:
            if not isinstance(sigmas, list | tuple):
                raise ValueError("sigmas must be a list of matrices, which may be empty")
            named = [(a, "a", layout.a), *((sigma, f"sigmas[{k}]", layout.sigma) for k, sigma in enumerate(sigmas))]
            given = [layout.given(*each) for each in named]
            inputs = [_input_blocks(blocks, name, at) for blocks, (_, name, at) in zip(given, named, strict=True)]
            return given, inputs, symmetry_of_a(symmetry), symmetry_of_sigma(sigma_symmetry)

        def make_room() -> list[_core.OutputBlocks]:
            if out is None:
                return self._recycler.blocks(len(inputs), self._shapes, energies)
            if not isinstance(out, list | tuple) or len(out) != 2 or len(out[1]) != len(sigmas):
                raise ValueError("out must have the form of the results: Gr, and a list with a matrix for each Sigma")
            return [_output_blocks(layout.rooms(each, "out"), layout.wanted) for each in (out[0], *out[1])]

        with self._lock:
            given, inputs, of_a, of_sigmas = together(self._comm, convert)
            energies = max(each.energies for each in inputs)
            if self._comm is not None:
                energies = max(self._comm.allgather(energies))
                self._require_one_giver(given)
            outputs = together(self._comm, make_room)
            self._compiled.solve(inputs, outputs, of_a, of_sigmas)
            self._warn()
            gr, *gless = (layout.result(each.arrays) for each in outputs) if out is None else (out[0], *out[1])
            return gr, gless

    def _require_one_giver(self, given: list[list[Any]]) -> None:
        """A host that gives every rank the whole matrix would get the results of a multiple of it."""
        if not isinstance(self._layout, Tridiagonal):
            return
        rows, cols = self._layout.a
        givers = np.zeros((max(self._comm.allgather(len(given))), len(rows)), int)
        givers[: len(given)] = [[block is not None for block in blocks] for blocks in given]
        for matrix, k in np.argwhere(self._comm.allreduce(givers) > 1)[:1]:
            name = f"sigmas[{matrix - 1}]" if matrix else "a"
            raise InputError(f"block ({rows[k]}, {cols[k]}) of {name} is given by several ranks; all but one give None")
