import multiprocessing
import sys
import threading
from pathlib import Path

import findgf
import numpy as np
import pytest
import scipy.sparse as sp
from launch import run_on_three_ranks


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


def test_a_list_of_sigmas_gives_a_list():
    a, sigma = problem()
    sigmas, g = [sigma, 1j * sp.eye(60)], np.linalg.inv(a.toarray())
    solver = findgf.Solver(a, sigmas)
    first = solver.solve(2 * a, sigmas)
    second = solver.solve(a, sigmas, out=first)
    assert second.gr is first.gr and solver.solve(a, []).gless == []
    assert_entries(second.gr, g)
    for found, each in zip(second.gless, sigmas, strict=True):
        assert_entries(found, g @ each @ g.conj().T)
    assert_entries(solver.lesser(sigma, out=second.gr), g @ sigma @ g.conj().T)
    assert_entries(findgf.solve(a, sigma.toarray().tolist()).gless, g @ sigma @ g.conj().T)
    with pytest.raises(findgf.InputError, match="room for 3 results"):
        solver.solve(a, sigma, out=first)


def shuffled(matrix):
    """With an entry that is given in two halves."""
    m, order = matrix.tocoo(), np.append(np.random.default_rng(0).permutation(matrix.nnz), 0)
    return sp.coo_array((np.where(order == 0, 0.5, 1) * m.data[order], (m.row[order], m.col[order])), shape=m.shape)


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_array, shuffled, lambda m: sp.bsr_array(m, blocksize=(2, 3))])
def test_plain_values_keep_the_hosts_order(form):
    a, sigma = (form(matrix) for matrix in problem())
    g, at = np.linalg.inv(2 * a.toarray()), a.tocoo()
    solver = findgf.Solver(a, sigma, entries=a)
    assert np.array_equal(solver.positions, (at.row, at.col))
    out = np.empty((2, *a.data.shape), complex)
    solver.solve_values(2 * a.data, [sigma.data], out=(out[0], [out[1]]))
    gr, (gless,) = solver.solve_values(2 * a.data, [sigma.data])
    assert np.array_equal(out.reshape(2, -1), [gr, gless])
    assert np.allclose(
        [gr, gless], [m[at.row, at.col] for m in (g, g @ sigma.toarray() @ g.conj().T)], rtol=0, atol=1e-10
    )
    for arguments, options in [([a], {}), ([a.data[1:]], {}), ([a.data], {"out": (out[0].real, [])})]:
        with pytest.raises(findgf.InputError):
            solver.solve_values(*arguments, **options)


def test_symmetries_and_statistics():
    a, sigma = (m + m.T for m in problem())
    rough = a + 1e-9 * sp.triu(a)
    solver = findgf.Solver(a, sigma)
    solver.solve(rough, sigma + 1e-9 * sp.triu(sigma))
    general = solver.statistics
    solver.solve(rough, sigma + 1e-9 * sp.triu(sigma), symmetry="symmetric", sigma_symmetry="hermitian")
    assert (general.factorisation, solver.statistics.factorisation) == ("lu", "ldlt")
    assert solver.statistics.multiply_adds < 0.7 * general.multiply_adds


def test_determinant_inertia_and_transposed_products():
    a, _ = problem()
    solver = findgf.Solver(a + a.T)
    solver.factor(a)
    sign, size = np.linalg.slogdet(a.toarray())
    assert solver.log_determinant() == pytest.approx(size + np.log(sign), abs=1e-10)
    g, b = np.linalg.inv(a.toarray()), (1 + 2j) * np.eye(60, 2)
    assert np.allclose([solver.apply(b, op=op) for op in ("transposed", "adjoint")], [g.T @ b, g.conj().T @ b])
    with pytest.raises(findgf.InputError, match="Hermitian"):
        solver.inertia()
    h = a + a.conj().T - 4.5 * sp.eye(60)
    solver.factor(h)
    levels = np.linalg.eigvalsh(h.toarray())
    assert solver.inertia() == (sum(levels < 0), sum(levels > 0))


def test_on_three_ranks():
    run_on_three_ranks(Path(__file__).with_name("on_ranks.py"))


def test_a_prediction_counts_what_a_solve_does():
    line = sp.diags([-1, 2 + 0.1j, -1], [-1, 0, 1], shape=(90, 90))
    a = sp.csr_array(sp.kronsum(line, line))
    one, four = findgf.predict(a, ranks=[1, 4], symmetric=True)
    with findgf.Solver(a) as solver:
        solver.solve(a)
        assert one.multiply_adds == pytest.approx(solver.statistics.multiply_adds, rel=0.15)
    assert (one.messages, four.ranks) == (0, 4) and four.multiply_adds < one.multiply_adds / 2


def test_threads_change_no_bit_and_do_not_hang_a_fork():
    chain = sp.diags([-1.0, 2 + 0.1j, -1.0], [-1, 0, 1], shape=(90, 90))
    a = sp.kronsum(chain, chain, format="csr")
    expected = findgf.solve(a, threads=1).gr.data
    solver = findgf.Solver(a)
    assert np.array_equal(solver.solve(a).gr.data, expected)

    def in_child():
        assert np.array_equal(solver.solve(a).gr.data, expected)
        assert findgf.Solver(a).statistics.threads == 1

    child = multiprocessing.get_context("fork").Process(target=in_child, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0
    with pytest.raises(findgf.InputError, match="threads must be a whole number"):
        findgf.Solver(a, threads=1.5)
