"""Times this build beside another, in turns and in one process. Arguments: its folder, the matrices', the turns."""

import json
import sys
from pathlib import Path

import scipy.io
from c_solver import CSolver
from harness import BUILD, in_turns, require


def main() -> None:
    a, sigma = (scipy.io.mmread(Path(sys.argv[2]) / name).tocsr() for name in ("A.mtx", "sigma.mtx"))
    turns, times = int(sys.argv[3]), {}
    for name, given in ("gr", None), ("gr_and_gless", sigma):
        ours, theirs = solvers = [CSolver(build, a, given) for build in (BUILD, Path(sys.argv[1]))]
        if given is None:
            times["analysis"] = in_turns([solver.analyse for solver in solvers], turns)
        times[name] = in_turns([solver.solve for solver in solvers], turns)
        for x, y in (ours.gr, theirs.gr), (ours.gless, theirs.gless):
            require(abs(x - y).max() <= 1e-9 * abs(y).max(), "the two builds differ")
        for solver in solvers:
            solver.close()
    print(json.dumps(times))


if __name__ == "__main__":
    main()
