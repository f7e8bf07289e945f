"""Solves dense blocks for Gr, G< and G>, on all ranks and on the first alone. Arguments: blocks, rows, turns."""

import json
import resource
import sys
import time

import findgf
from harness import GOOD_RESIDUAL, in_turns, require
from host_matrices import dense_blocks
from mpi4py import MPI


def peak_bytes() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main() -> None:
    count, width, turns = map(int, sys.argv[1:])
    comm, sizes = MPI.COMM_WORLD, [width] * count
    before = peak_bytes()
    rows = range(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
    a, *sigmas = dense_blocks(sizes, rows).blocks
    shared = findgf.BlockSolver(sizes, comm=comm)
    if comm.size == 1:
        shared.solve(a, sigmas)
        # Three matrices in and three out; RGF keeps an inverse and two multipliers for each block.
        report: object = [peak_bytes() - before, 7 * (3 * count - 2) * 16 * width**2]
    else:
        whole, *whole_sigmas = dense_blocks(sizes).blocks
        alone = findgf.BlockSolver(sizes)

        def on_first_rank() -> None:
            if comm.rank == 0:
                alone.solve(whole, whole_sigmas)
            # A rank that waited inside MPI would keep its core busy.
            done = comm.Ibarrier()
            while not done.Test():
                time.sleep(1e-3)

        report = in_turns([on_first_rank, lambda: shared.solve(a, sigmas)], turns)
    residual = shared.residual
    require(residual is not None and residual < GOOD_RESIDUAL, f"the residual is {residual}")
    if comm.rank == 0:
        print(json.dumps(report))


if __name__ == "__main__":
    main()
