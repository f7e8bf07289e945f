"""What a solve would take on more ranks, as `findgf analyse` tells it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from . import _core
from ._errors import together, whole
from ._patterns import NOWHERE, as_csr, positions_of


@dataclass(frozen=True)
class Prediction:
    """Of one solve. The multiply-adds, messages and bytes are the most that any rank has."""

    ranks: int
    seconds: float
    multiply_adds: float
    messages: float
    bytes_sent: float
    peak_bytes: float


def predict(
    a: Any, sigma_lesser: Any = None, *, ranks: int | Iterable[int], symmetric: bool = False, threads: int = 1
) -> list[Prediction]:
    """For Gr on the pattern, and G< if there is a Sigma. Only the patterns count; `symmetric` is what A will be."""

    def convert() -> tuple[Any, ...]:
        matrix = as_csr(a, "a")
        if matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"a must be square, but is {matrix.shape}")
        sigma = NOWHERE if sigma_lesser is None else positions_of(as_csr(sigma_lesser, "Sigma", matrix.shape))
        counts = [whole(count, "ranks") for count in (ranks if isinstance(ranks, Iterable) else [ranks])]
        if not all(1 <= count <= 65536 for count in counts):
            raise ValueError(f"ranks takes counts from 1 to 65536, not {ranks}")
        return matrix.shape[0], positions_of(matrix), sigma, counts, whole(threads, "threads")

    size, at, sigma, counts, each = together(None, convert)
    return [Prediction(*row) for row in _core.predict(size, at, sigma, counts, bool(symmetric), each)]
