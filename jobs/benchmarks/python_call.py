"""Times a solve through the Python package and through the C API, in turns and in one process."""

import ctypes
import json
import sys
import time
from pathlib import Path

import findgf
import numpy as np
import scipy.io
from harness import BUILD, require
from mpi4py import MPI


def main() -> None:
    a, sigma = (scipy.io.mmread(Path(sys.argv[1]) / name).tocsr() for name in ("A.mtx", "sigma.mtx"))
    solver = findgf.Solver(a, sigma)
    gr = np.empty(solver.solve(a, sigma).gr.nnz, complex)
    gless = np.empty_like(gr)

    library = ctypes.CDLL(str(BUILD / "libfindgf.so"))
    handle = ctypes.c_void_p()
    count = ctypes.c_int64
    library.findgf_create_fortran(MPI.COMM_SELF.py2f(), a.shape[0], 0, ctypes.byref(handle))
    for which, matrix in enumerate((a, sigma)):
        library.findgf_set_csr(
            handle, which, a.shape[0], None, matrix.indptr.ctypes, count(matrix.nnz), matrix.indices.ctypes
        )
    library.findgf_analyse(handle, 0)

    times: dict[str, list[float]] = {"c": [], "python": []}
    for _ in range(int(sys.argv[2])):
        start = time.perf_counter()
        library.findgf_factor(handle, count(a.nnz), a.data.ctypes, 0)
        library.findgf_retarded_and_lesser(
            handle, count(sigma.nnz), sigma.data.ctypes, 0, count(len(gr)), gr.ctypes, gless.ctypes
        )
        middle = time.perf_counter()
        solution = solver.solve(a, sigma)
        times["c"].append(middle - start)
        times["python"].append(time.perf_counter() - middle)
    require(np.allclose(solution.gless.data, gless, rtol=0, atol=1e-10), "C and Python differ")
    library.findgf_destroy(handle)
    print(json.dumps(times))


if __name__ == "__main__":
    main()
