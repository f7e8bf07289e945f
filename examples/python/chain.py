"""A chain with an impurity, first from its matrices and then as a device. Run it alone or under mpirun."""

import findgf
import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

comm = MPI.COMM_WORLD
n, impurity = 100, 0.8
energies = [-1.5, -0.5, 0.5, 1.5]
h = sp.diags([-1.0, -1.0], [-1, 1], shape=(n, n)) + sp.diags(impurity * (np.arange(n) == n // 2))
first, last = (sp.coo_array(([1.0], ([k], [k])), shape=(n, n)) for k in (0, n - 1))
mine = sp.diags(1.0 * (np.arange(n) % comm.size == comm.rank))  # picks this rank's rows

lead = {"h00": [[0]], "h01": [[-1]]}
ends = [findgf.Lead(lead["h00"], lead["h01"], coupling=-end.tocsc()[:, [k]]) for end, k in ((first, 0), (last, n - 1))]
transmission = findgf.transport(findgf.Device(h, ends), energies, comm=comm).transmission
assert transmission is not None

with findgf.Solver(mine @ h, mine @ first, comm=comm) as solver:
    for energy, expected in zip(energies, transmission[:, 1, 0], strict=True):
        velocity = np.sqrt(4 - energy**2)
        a = energy * sp.eye(n) - h - (energy - 1j * velocity) / 2 * (first + last)
        gless = solver.solve(mine @ a, mine @ (1j * velocity * first)).gless
        found = velocity * comm.allreduce(gless[n - 1, n - 1].imag)
        assert np.allclose([found, expected], velocity**2 / (velocity**2 + impurity**2), rtol=1e-9)
        if comm.rank == 0:
            print(f"E = {energy:+.1f}: transmission {found:.6f}")
