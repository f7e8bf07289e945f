"""Times findgf.quatrex beside QuaTrEx's RGF, on its own matrices. Arguments: blocks, their rows, energies, turns."""

import json
import sys
from functools import partial
from typing import Any

import findgf.quatrex
import numpy as np
import scipy.sparse as sp
from harness import in_turns, require
from qttools.comm import comm
from qttools.datastructures import DSDBCOO
from qttools.greens_function_solver import RGF
from qttools.greens_function_solver.solver import OBCBlocks


def main() -> None:
    count, width, energies, turns = map(int, sys.argv[1:])
    by_mpi = dict.fromkeys(("all_to_all", "all_gather", "all_reduce", "bcast"), "device_mpi")
    comm.configure(block_comm_size=1, block_comm_config=by_mpi, stack_comm_config=by_mpi, override=True)
    random = np.random.default_rng(1)
    pattern = sp.kron(sp.diags([1.0, 1.0, 1.0], [-1, 0, 1], shape=(count, count)), np.ones((width, width)), "csr")

    def stack_of(sign: int, shift: complex) -> Any:
        values = pattern.astype(complex)
        values.data = random.normal(size=(pattern.nnz, 2)) @ np.array([1, 1j]) / np.sqrt(width)
        matrix = values + sign * values.conj().T + shift * sp.identity(count * width)
        return DSDBCOO.from_sparray(matrix.tocoo(), np.full(count, width), (energies,))

    a, lesser, greater, obc = stack_of(1, 0.3 + 0.1j), stack_of(-1, 0), stack_of(-1, 0), OBCBlocks(count)
    for blocks, value in (obc.retarded, -0.5j), (obc.lesser, 0.3j), (obc.greater, -0.7j):
        blocks[0] = blocks[-1] = value * np.tile(np.eye(width), (energies, 1, 1))
    solvers = findgf.quatrex.Solver(threads=1), RGF()
    outputs = [[DSDBCOO.zeros_like(a) for _ in range(3)] for _ in solvers]

    def inverse(k: int) -> None:
        solvers[k].selected_inv(a, obc, outputs[k][2])

    def solve(k: int, current: bool) -> Any:
        return solvers[k].selected_solve(
            a, lesser, greater, obc, outputs[k], return_retarded=True, return_current=current
        )

    currents = [solve(k, True) for k in (0, 1)]
    for k in 0, 1:
        inverse(k)
    for ours, theirs in [currents, *([x.data, y.data] for x, y in zip(*outputs, strict=True))]:
        require(abs(ours - theirs).max() < 1e-8 * abs(theirs).max(), "findgf and RGF differ")
    works = inverse, partial(solve, current=False), partial(solve, current=True)
    print(json.dumps([in_turns([partial(work, 0), partial(work, 1)], turns) for work in works]))


if __name__ == "__main__":
    main()
