"""findgf.quatrex on a stand-in for QuaTrEx's matrices, against dense inverses."""

import sys
from types import SimpleNamespace

import findgf
import numpy as np
import pytest
from launch import run_on_three_ranks

SIZES = np.array([3, 2, 4, 4, 1, 3, 2])
CUTS = np.cumsum([0, *SIZES])
LAYER = np.repeat(np.arange(len(SIZES)), SIZES)
NEAR = abs(LAYER[:, None] - LAYER) <= 1


class Matrix:
    """A stack on a pattern. A rank has the entries whose row or column starts in its blocks, and counts from those."""

    def __init__(self, dense, pattern, own, symmetry=False):
        self.dense, self.pattern, self.own, self.symmetry = dense, pattern, own, symmetry
        self.shape, self.block_sizes, self.num_blocks = dense.shape, SIZES, len(SIZES)
        self.num_local_blocks, self.local_block_sizes = len(own), SIZES[own.start :]
        self.held = pattern & np.isin(np.minimum(LAYER[:, None], LAYER), own)
        self.rows, self.cols = np.nonzero(self.held[CUTS[own.start] :, CUTS[own.start] :])
        self.stack = self.blocks = self

    @classmethod
    def zeros_like(cls, other):
        return cls(np.zeros_like(other.dense), other.pattern, other.own)

    def window(self, place):
        assert min(place) in range(self.num_local_blocks)
        return (..., *(slice(*CUTS[self.own.start + k :][:2]) for k in place))

    def __getitem__(self, key):
        if isinstance(key, slice):
            return Matrix(self.dense[key], self.pattern, self.own, self.symmetry)
        return self.dense[self.window(key)].copy()

    def __setitem__(self, place, block):
        self.dense[self.window(place)] = block * self.held[self.window(place)]


def adjoint(matrix):
    return matrix.conj().swapaxes(-1, -2)


def current_into(cut, a, sigmas, gless):
    """With the self-energies of all layers before the cut, from their own dense inverse."""
    before, here = slice(CUTS[cut]), slice(*CUTS[cut : cut + 2])
    onward = a[..., here, before] @ np.linalg.inv(a[..., before, before])
    lesser, greater = (
        onward @ s[..., before, before] @ adjoint(onward)
        - onward @ s[..., before, here]
        - s[..., here, before] @ adjoint(onward)
        for s in sigmas
    )
    return np.trace(greater @ gless[0][..., here, here] - gless[1][..., here, here] @ lesser, axis1=-2, axis2=-1)


def check(solver, stack, reaches_far, comm=None):
    random = np.random.default_rng(len(stack))
    rank, ranks = (0, 1) if comm is None else (comm.rank, comm.size)
    own = range(len(SIZES) * rank // ranks, len(SIZES) * (rank + 1) // ranks)
    pattern = NEAR & (np.add.outer(*[np.arange(len(LAYER))] * 2) % 5 != 3) | np.eye(len(LAYER), dtype=bool)
    pattern[1, 10] = pattern[10, 1] = reaches_far

    def values(where, skew):
        dense = where * (random.normal(size=(*stack, *NEAR.shape)) + 1j * random.normal(size=(*stack, *NEAR.shape)))
        return dense - adjoint(dense) if skew else dense

    ends = (LAYER[:, None] == LAYER) & np.isin(LAYER, (0, len(SIZES) - 1))
    inside, outside = ([values(where, skew) for skew in (False, True, True)] for where in (pattern, ends))
    inside[0] += 6 * np.eye(len(LAYER))
    at_ends = [
        [each[..., k == LAYER, :][..., k == LAYER] if k in (0, len(SIZES) - 1) else None for k in own]
        for each in outside
    ]
    obc = SimpleNamespace(**dict(zip(("retarded", "lesser", "greater"), at_ends, strict=True)))
    a, sigmas = inside[0] - outside[0], [inside[k] + outside[k] for k in (1, 2)]
    gr = np.linalg.inv(a)
    gless = [gr @ sigma @ adjoint(gr) for sigma in sigmas]
    given = [Matrix(each, pattern, own) for each in inside]

    def assert_is(found, expected):
        assert found.dense == pytest.approx(expected * found.held, abs=1e-11)

    assert_is(solver.selected_inv(given[0], obc), gr)
    *found, current = solver.selected_solve(*given, obc, return_retarded=True, return_current=True)
    for each, expected in zip(found, [*gless, gr], strict=True):
        assert_is(each, expected)
    at_contacts = np.einsum("...ij,...ji->...i", outside[2], gless[0]) - np.einsum(
        "...ij,...ji->...i", gless[1], outside[1]
    )
    assert current[..., 0] == pytest.approx(at_contacts[..., LAYER == 0].sum(-1))
    assert current[..., -1] == pytest.approx(-at_contacts[..., LAYER > 0].sum(-1))
    for cut in range(1, len(SIZES)):
        expected = np.full(stack, np.nan) if reaches_far else current_into(cut, a, sigmas, gless)
        assert current[..., cut] == pytest.approx(expected, nan_ok=True)

    out = [Matrix(np.zeros_like(a), np.triu(NEAR), own, symmetry=True) for _ in range(2)]
    assert solver.selected_solve(*given, obc_blocks=obc, out=out) is None
    for each, expected in zip(out, gless, strict=True):
        assert_is(each, expected)
    with pytest.raises(findgf.InputError, match="same shape"):
        solver.selected_inv(given[0], out=given[0][:1] if rank == ranks - 1 else given[0])
    with pytest.raises(findgf.InputError, match="a place for each"):
        solver.selected_inv(given[0], SimpleNamespace(retarded=[]))
    with pytest.raises(findgf.InputError, match="give out"):
        solver.selected_inv(out[0])
    with pytest.raises(findgf.InputError, match=r"retarded\[0\] has the shape"):
        solver.selected_inv(given[0], SimpleNamespace(retarded=[np.ones((9, 1, 1))] * len(own)))
    with pytest.raises(findgf.NumericalError):
        solver.selected_inv(Matrix.zeros_like(given[0]))


@pytest.mark.parametrize("batch", [2, 100])
def test_it_gives_the_dense_results(batch):
    solver = findgf.quatrex.Solver(max_batch_size=batch)
    for stack, reaches_far in ((5,), False), ((3, 2), True), ((3, 2), False):
        check(solver, stack, reaches_far)


def test_spread_blocks_need_their_communicator():
    with pytest.raises(findgf.InputError, match="3 of 7 blocks"):
        findgf.quatrex.Solver().selected_inv(Matrix(np.ones((1, *NEAR.shape)), NEAR, range(3)))


def test_on_ranks():
    run_on_three_ranks(__file__)


if __name__ == "__main__":
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    check(findgf.quatrex.Solver(2, comm=world), (3, 2), True, world)
    sys.modules["qttools.comm"] = SimpleNamespace(comm=SimpleNamespace(block=SimpleNamespace(_mpi_comm=world)))
    check(findgf.quatrex.Solver(2), (5,), False, world)
