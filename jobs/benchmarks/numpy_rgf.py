"""The recursive Green's function method in NumPy, as a host code would write it. It is the benchmarks' peer.

A matrix is three lists of blocks: diagonal, below and above. Blocks may have a first axis of energies, A's couplings
may be SciPy matrices, and those of Sigma may be None. Gr takes an inverse and six products a block, and each
skew-Hermitian Sigma eight products.
"""

from typing import Any

import numpy as np
import scipy.linalg.lapack

Blocks = tuple[list[Any], list[Any], list[Any]]


def adjoint(block: Any) -> Any:
    return np.conj(np.swapaxes(block, -1, -2))


def invert(block: Any) -> Any:
    if block.ndim == 3:
        return np.linalg.inv(block)
    # For one matrix this takes three quarters of inv's arithmetic.
    factors, pivots, _ = scipy.linalg.lapack.zgetrf(block.T)
    return scipy.linalg.lapack.zgetri(factors, pivots, lwork=64 * block.shape[0], overwrite_lu=True)[0].T


def green_functions(a: Blocks, sigmas: list[Blocks]) -> list[Blocks]:
    """Gr, and for each Sigma the diagonal and lower blocks of Gr Sigma Gr^H."""
    diagonal, below, above = a
    count = len(diagonal)
    is_scalar = all(block.shape[-1] == 1 for block in diagonal)
    dot: Any = np.multiply if is_scalar else lambda x, y: x @ y
    inverse: Any = np.reciprocal if is_scalar else invert

    # With the blocks before it eliminated, block i has the inverse left[i], and the multipliers down[i] and right[i].
    left, down, right = [inverse(diagonal[0])], [], []
    for i in range(count - 1):
        down.append(dot(below[i], left[i]))
        right.append(dot(left[i], above[i]))
        left.append(inverse(diagonal[i + 1] - dot(down[i], above[i])))
    gr: Blocks = [left[-1]] * count, [None] * (count - 1), [None] * (count - 1)
    for i in range(count - 2, -1, -1):
        negated = -gr[0][i + 1]
        gr[1][i], gr[2][i] = dot(negated, down[i]), dot(right[i], negated)
        gr[0][i] = left[i] - dot(gr[2][i], down[i])

    def lesser(sigma: Blocks) -> Blocks:
        # A skew-Hermitian term is written as Z - Z^H, with half of its middle part in Z.
        fed, passed = [sigma[0][0]], []
        for i in range(count - 1):
            half = dot(down[i], -0.5 * fed[i])
            midway = half if sigma[1][i] is None else sigma[1][i] + half
            passed.append(midway + half)
            z = dot(midway, adjoint(down[i]))
            fed.append(sigma[0][i + 1] - (z - adjoint(z)))
        result: Blocks = [None] * count, [None] * (count - 1), [None] * (count - 1)
        for i in range(count - 1, -1, -1):
            advanced = adjoint(left[i])
            result[0][i] = dot(left[i], dot(fed[i], advanced))
            if i < count - 1:
                half = dot(result[0][i + 1], -0.5 * adjoint(right[i]))
                midway = dot(gr[0][i + 1], dot(passed[i], advanced)) + half
                result[1][i] = midway + half
                z = dot(right[i], midway)
                result[0][i] -= z - adjoint(z)
        return result

    return [gr, *map(lesser, sigmas)]
