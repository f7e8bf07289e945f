"""Times a solve through the Python package and through the C API, in turns and in one process."""

import json
import sys
from pathlib import Path

import findgf
import numpy as np
import scipy.io
from c_solver import CSolver
from harness import BUILD, in_turns, require


def main() -> None:
    a, sigma = (scipy.io.mmread(Path(sys.argv[1]) / name).tocsr() for name in ("A.mtx", "sigma.mtx"))
    in_c, solver = CSolver(BUILD, a, sigma), findgf.Solver(a, sigma)
    c, python = in_turns([in_c.solve, lambda: solver.solve(a, sigma)], int(sys.argv[2]))
    require(np.allclose(solver.solve(a, sigma).gless.data, in_c.gless, rtol=0, atol=1e-10), "C and Python differ")
    in_c.close()
    print(json.dumps({"c": c, "python": python}))


if __name__ == "__main__":
    main()
