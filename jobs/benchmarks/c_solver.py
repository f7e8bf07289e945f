"""The C API of a build of the library, so that two builds can take turns in one process."""

import ctypes
from pathlib import Path
from typing import Any

import numpy as np
from harness import require
from mpi4py import MPI

Count = ctypes.c_int64


class CSolver:
    """Analyses CSR matrices on one rank, for all entries on their pattern. `sigma` may be None."""

    def __init__(self, build: Path, a: Any, sigma: Any) -> None:
        self._library, self._handle = ctypes.CDLL(str(build / "libfindgf.so")), ctypes.c_void_p()
        self._a, self._sigma = a, sigma
        self._library.findgf_create_fortran(MPI.COMM_SELF.py2f(), a.shape[0], 0, ctypes.byref(self._handle))
        self.analyse()
        count = Count()
        self._call("entries", ctypes.byref(count), None, None)
        self.gr, self.gless = np.zeros((2, count.value), complex)

    def _call(self, name: str, *arguments: object) -> None:
        require(getattr(self._library, f"findgf_{name}")(self._handle, *arguments) == 0, f"findgf_{name} has failed")

    def analyse(self) -> None:
        for which, m in enumerate([self._a] if self._sigma is None else [self._a, self._sigma]):
            self._call("set_csr", which, m.shape[0], None, m.indptr.ctypes, Count(m.nnz), m.indices.ctypes)
        self._call("analyse", 0)

    def solve(self) -> None:
        self._call("factor", Count(self._a.nnz), self._a.data.ctypes, 0)
        results = Count(len(self.gr)), self.gr.ctypes
        if self._sigma is None:
            self._call("retarded", *results)
        else:
            sigma = Count(self._sigma.nnz), self._sigma.data.ctypes, 0
            self._call("retarded_and_lesser", *sigma, *results, self.gless.ctypes)

    def close(self) -> None:
        self._library.findgf_destroy(self._handle)
