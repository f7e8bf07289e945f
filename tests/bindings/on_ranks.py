import findgf
import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from test_solver import assert_entries, problem

for comm in (MPI.COMM_WORLD, MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank % 2)):
    a, sigma = problem(seed=comm.size)
    mine = sp.diags(1.0 * (np.arange(60) % comm.size == comm.rank))
    solver = findgf.Solver(mine @ a, mine @ sigma, comm=comm, shared_front=6)
    for bad, words in [(np.eye(3), "shape"), (mine @ a * np.nan, "outside the pattern|not finite")]:
        with pytest.raises(findgf.InputError, match=words):
            solver.solve(bad if comm.rank == comm.size - 1 else mine @ a)
    solution = solver.solve(mine @ a, mine @ sigma)
    g = np.linalg.inv(a.toarray())
    assert_entries(comm.allreduce(solution.gr), g)
    assert_entries(comm.allreduce(solution.gless), g @ sigma @ g.conj().T)
