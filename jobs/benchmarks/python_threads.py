"""Times blocks and a sweep from plain Python, on one thread and on two. Arguments: a device file, the turns."""

import json
import sys
from functools import partial

import findgf
from harness import GOOD_RESIDUAL, in_turns, require
from host_matrices import dense_blocks


def main() -> None:
    turns, times = int(sys.argv[2]), {}
    for count, width in (256, 32), (32, 128), (8, 400):
        sizes = [width] * count
        a, *sigmas = dense_blocks(sizes).blocks
        solvers = [findgf.BlockSolver(sizes, threads=threads) for threads in (1, 2)]
        works = [partial(solver.solve, a, sigmas) for solver in solvers]
        times[f"Gr, G< and G> of {count} dense blocks of {width}"] = in_turns(works, 3 * turns)
        require(all((solver.residual or 1) < GOOD_RESIDUAL for solver in solvers), "the residual is poor")
    sweeps = [partial(findgf.transport, sys.argv[1], threads=threads) for threads in (1, 2)]
    times["60 energies of 128x128, from Python"] = in_turns(sweeps, turns)
    print(json.dumps(times))


if __name__ == "__main__":
    main()
