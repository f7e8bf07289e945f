"""How a BlockSolver's matrices are laid out in Python: as three lists, or as one that follows a pattern."""

from typing import Any

import numpy as np

from ._patterns import Indices, Positions


def as_indices(numbers: Any, name: str) -> Indices:
    array = np.asarray(numbers)
    if array.ndim != 1 or (len(array) and (array.dtype.kind not in "iu" or abs(array).max() >= 2**31)):
        raise ValueError(f"{name} must be a list of whole numbers, each below 2^31")
    return array.astype(np.int32)


def _length(blocks: Any, name: str) -> int:
    if not isinstance(blocks, list | tuple | np.ndarray):
        raise ValueError(f"{name} must be a list of blocks, and not {type(blocks).__name__}")
    return len(blocks)


class Listed:
    """A matrix is a list with a block for each position."""

    def __init__(self, pattern: Any, sigma_pattern: Any, wanted: Any) -> None:
        def positions(given: Any, name: str) -> Positions:
            if not isinstance(given, list | tuple) or len(given) != 2:
                raise ValueError(f"{name} must be two lists: the blocks' rows, and their columns")
            return as_indices(given[0], f"the rows of {name}"), as_indices(given[1], f"the columns of {name}")

        self.a = positions(pattern, "pattern")
        self.sigma = self.a if sigma_pattern is None else positions(sigma_pattern, "sigma_pattern")
        self.wanted = self.a if wanted is None else positions(wanted, "wanted")

    def given(self, matrix: Any, name: str, positions: Positions) -> list[Any]:
        if _length(matrix, name) != len(positions[0]):
            raise ValueError(f"{name} has {len(matrix)} blocks, where its pattern has {len(positions[0])}")
        return list(matrix)

    def rooms(self, matrix: Any, name: str) -> list[Any]:
        return self.given(matrix, name, self.wanted)

    def result(self, blocks: list[Any]) -> Any:
        return blocks


class Tridiagonal:
    """A matrix is three lists. A rank gives any blocks, and gets (i, i), (i + 1, i) and (i, i + 1) for its rows i."""

    def __init__(self, count: int, rows: Any) -> None:
        if not isinstance(rows, range) or rows.step != 1 or not 0 <= rows.start <= rows.stop <= count:
            raise ValueError(f"rows must be a range of block rows within range({count})")
        self._lengths = count, count - 1, count - 1
        self._rows = slice(rows.start, rows.stop)
        whole = np.arange(count, dtype=np.int32)
        down, along = (whole, whole[1:], whole[:-1]), (whole, whole[:-1], whole[1:])
        self.a = self.sigma = np.concatenate(down), np.concatenate(along)
        self.wanted = np.concatenate([i[self._rows] for i in down]), np.concatenate([j[self._rows] for j in along])

    def _lists(self, matrix: Any, name: str) -> list[Any]:
        if not isinstance(matrix, list | tuple) or len(matrix) != 3:
            raise ValueError(f"{name} must be three lists of blocks: the diagonal ones, those below and those above")
        lists = [[None] * n if blocks is None else blocks for blocks, n in zip(matrix, self._lengths, strict=True)]
        for blocks, n, where in zip(lists, self._lengths, ("on", "below", "above"), strict=True):
            if _length(blocks, f"{name} {where} the diagonal") != n:
                raise ValueError(f"{name} has {len(blocks)} blocks {where} the diagonal, where {n} are expected")
        return lists

    def given(self, matrix: Any, name: str, positions: Positions) -> list[Any]:
        diagonal, below, above = self._lists(matrix, name)
        return [*diagonal, *below, *above]

    def rooms(self, matrix: Any, name: str) -> list[Any]:
        return [block for blocks in self._lists(matrix, name) for block in blocks[self._rows]]

    def result(self, blocks: list[Any]) -> Any:
        lists: list[list[Any]] = [[None] * length for length in self._lengths]
        first = 0
        for each in lists:
            end = first + len(each[self._rows])
            each[self._rows] = blocks[first:end]
            first = end
        return tuple(lists)
