import findgf
import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from test_blocks import assert_solved, tridiagonal
from test_solver import assert_entries, problem

for comm in (MPI.COMM_WORLD, MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank % 2)):
    a, sigma = problem(seed=comm.size)
    mine = sp.diags(1.0 * (np.arange(60) % comm.size == comm.rank))
    solver = findgf.Solver(mine @ a, mine @ sigma, comm=comm, shared_front=6)
    for bad, words in [(np.eye(3), "shape"), (mine @ a * np.nan, "outside the pattern|not finite")]:
        with pytest.raises(findgf.InputError, match=words):
            solver.solve(bad if comm.rank == comm.size - 1 else mine @ a)
    solution = solver.solve(mine @ a, mine @ sigma)
    if comm.size > 1:
        with pytest.raises(findgf.InputError, match="disagree on whether Gr"):
            solver.apply(np.eye(60, 1), op="adjoint" if comm.rank else None)
        with pytest.raises(findgf.InputError, match="different symmetries"):
            solver.factor(mine @ a, "symmetric" if comm.rank else None)
    g = np.linalg.inv(a.toarray())
    assert_entries(comm.allreduce(solution.gr), g)
    assert_entries(comm.allreduce(solution.gless), g @ sigma @ g.conj().T)

    # A rank with hoppings alone in the first matrix may bring any of the diagonal later.
    hoppings = sp.diags([1.0, 1.0], [-1, 1], shape=(60, 60))
    solver = findgf.Solver(mine @ hoppings, comm=comm)
    shift = (0.3 + 0.1j) * sp.identity(60)
    solution = solver.solve(mine @ hoppings + (shift if comm.rank == 0 else 0 * shift))
    assert_entries(comm.allreduce(solution.gr), np.linalg.inv((hoppings + shift).toarray()))

    sizes = [3, 5, 2, 4, 4, 1, 6]
    a, sigma = tridiagonal(sizes, (4,)), tridiagonal(sizes, seed=1)
    shares = [
        [[block if k % comm.size == comm.rank else None for k, block in enumerate(blocks)] for blocks in matrix]
        for matrix in (a, sigma)
    ]
    blocks = findgf.BlockSolver(sizes, comm=comm)
    if comm.size > 1:
        with pytest.raises(findgf.InputError, match="several ranks"):
            blocks.solve(a)
    with pytest.raises(findgf.InputError, match="three lists"):
        blocks.solve(None if comm.rank == comm.size - 1 else shares[0])
    gr, (gless,) = blocks.solve(shares[0], shares[1:])
    assert [block is not None for block in gr[0]] == [
        7 * comm.rank // comm.size <= k < 7 * (comm.rank + 1) // comm.size for k in range(7)
    ]
    gr, gless = (
        [[sum(b for b in held if b is not None) for held in zip(*comm.allgather(each), strict=True)] for each in matrix]
        for matrix in (gr, gless)
    )
    assert_solved(a, [sigma], gr, [gless], sizes, (4,))
