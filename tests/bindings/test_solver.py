import os
import subprocess
import sys
import threading
from pathlib import Path

import findgf
import numpy as np
import pytest
import scipy.sparse as sp


def problem(n=60, seed=0):
    a = sp.random(n, n, 0.06, random_state=seed) * (1 + 2j) + 2 * sp.eye(n)
    return a.tocsr(), sp.random(n, n, 0.05, random_state=seed + 1).tocsr()


def assert_entries(found, expected):
    found = found.tocoo()
    assert found.nnz and abs(found.data - expected[found.row, found.col]).max() < 1e-11 * abs(expected).max()


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_matrix, sp.coo_matrix, sp.lil_array, lambda m: m.toarray()])
def test_solve_takes_any_form(form):
    a, sigma = problem()
    g = np.linalg.inv(a.toarray())
    solution = findgf.solve(form(a), form(sigma))
    assert sp.issparse(solution.gr) and solution.gr.nnz > a.nnz and solution.residual < 1e-12
    assert_entries(solution.gr, g)
    assert_entries(solution.gless, g @ sigma @ g.conj().T)
    assert findgf.solve(form(a), entries="diagonal").gless is None


def test_a_solver_follows_the_energy_through_a_vanishing_diagonal():
    h = sp.diags([-1.0, -1.0], [-1, 1], shape=(8, 8), format="csr")
    corner = sp.coo_array(([1], ([0], [7])), shape=(8, 8))
    with findgf.Solver(-h, entries=corner) as solver:
        for energy in (0.0, 0.3 + 0.1j):
            a = energy * sp.eye(8) - h
            g = np.linalg.inv(a.toarray())
            solver.factor(a)
            assert_entries(solver.retarded(), g)
            b = np.arange(16.0).reshape(8, 2)
            assert np.allclose(solver.apply(b, [5, 2]), (g @ b)[[5, 2]], rtol=1e-12)
            assert_entries(solver.lesser_from_columns(b, [1j, 2j]), g @ b @ np.diag([1j, 2j]) @ (g @ b).conj().T)
    with pytest.raises(findgf.InputError, match="closed"):
        solver.retarded()


def test_errors_leave_the_solver_usable():
    a, sigma = problem()
    with pytest.raises(ValueError, match="not square"):
        findgf.solve(np.ones((2, 3)))
    with pytest.raises(findgf.NumericalError, match="singular"):
        findgf.solve(np.ones((2, 2)))
    solver = findgf.Solver(a, sigma)
    for bad, words in [
        (a * np.nan, "not finite"),
        (np.ones((60, 60)), "outside the pattern"),
        (np.eye(3), "shape"),
        ("a", "numbers"),
    ]:
        with pytest.raises(findgf.InputError, match=words):
            solver.solve(bad)
    with pytest.raises(findgf.InputError, match="call factor first"):
        solver.lesser(sigma)
    assert_entries(solver.solve(a).gr, np.linalg.inv(a.toarray()))


def test_other_threads_run_during_a_solve():
    line = sp.diags([1, 0.1j, 1], [-1, 0, 1], shape=(200, 200))
    a = sp.kronsum(line, line).tocsr()
    core = findgf.Solver(a)._compiled
    entered, seen = threading.Event(), []
    watcher = threading.Thread(target=lambda: (entered.wait(), seen.append(True)))
    watcher.start()
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)  # the watcher now gets the GIL only if it is given up
    try:
        entered.set()
        for _ in range(5):
            core.factor(a.data, 0)
        assert seen
    finally:
        sys.setswitchinterval(interval)
        watcher.join()


def test_on_three_ranks():
    subprocess.run(
        ["mpirun", "-n", "3", sys.executable, "-m", "mpi4py", Path(__file__).with_name("on_ranks.py")],
        check=True,
        timeout=120,
        env=os.environ,  # without what MPI has added to this process's
    )
