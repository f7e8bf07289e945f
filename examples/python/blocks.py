"""A disordered ribbon between two leads, with all its energies in one call. Run it alone or under mpirun."""

import findgf
import numpy as np
from mpi4py import MPI

WIDTH, LAYERS, MU_LEFT, MU_RIGHT, KT = 6, 200, -0.9, -1.1, 0.025

# Small blocks gain most when each rank takes its own energies.
comm = MPI.COMM_WORLD
all_energies, step = np.linspace(-1.4, -0.6, 400, retstep=True)
energies = all_energies[comm.rank :: comm.size, None, None]

one = np.eye(WIDTH)
across = -np.eye(WIDTH, k=1) - np.eye(WIDTH, k=-1)
disorder = np.random.default_rng(1).uniform(-0.1, 0.1, (LAYERS, WIDTH))

# A clean lead's self-energy, from its standing waves.
levels, waves = np.linalg.eigh(across)
half = (energies - levels) / 2 + 0j
lead = (waves * (half - np.sqrt(half - 1) * np.sqrt(half + 1))) @ waves.T
gamma = -2 * lead.imag

# A = E - H - Sigma_r as three lists. The couplings have no axis of energies, and so serve all of them.
diagonal = [energies * one - across - np.diag(potential) + 0j for potential in disorder]
diagonal[0] -= lead
diagonal[-1] -= lead
a = diagonal, [one] * (LAYERS - 1), [one] * (LAYERS - 1)

left, right = (1 / (1 + np.exp((energies - mu) / KT)) for mu in (MU_LEFT, MU_RIGHT))
nothing = [None] * (LAYERS - 2)
sigma_lesser = [1j * left * gamma, *nothing, 1j * right * gamma], None, None
sigma_greater = [-1j * (1 - left) * gamma, *nothing, -1j * (1 - right) * gamma], None, None

solver = findgf.BlockSolver([WIDTH] * LAYERS)
gr, (gless, ggreater) = solver.solve(a, [sigma_lesser, sigma_greater])

# The current in units of e/h times eV: out of the left lead, and from each layer to the next.
injected = np.trace(sigma_lesser[0][0] @ ggreater[0][0] - sigma_greater[0][0] @ gless[0][0], axis1=1, axis2=2).real
between = [-2 * np.trace(block, axis1=1, axis2=2).real for block in gless[1]]
currents = comm.allreduce(step * np.sum([injected, *between], axis=1))
if comm.rank == 0:
    print(f"The current is {currents[0]:.6f}, and differs by {np.ptp(currents):.0e} along the ribbon.")
if np.ptp(currents) > 1e-9:
    raise SystemExit("The current is not conserved.")
