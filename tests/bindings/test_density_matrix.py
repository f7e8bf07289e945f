"""The density matrices of a sheet, against the eigenstates of a long finite piece of it."""

import findgf
import numpy as np
import pytest
import scipy.linalg

N, CELLS, KELVIN, MU = 4, 60, 4000, 0.2
WANTED = ["density_matrix", "energy_density_matrix"]


def periodic(random, size, diagonal):
    home, onward = (size * (random.normal(size=(N, N)) + 1j * random.normal(size=(N, N))) for _ in range(2))
    return {0: home + home.conj().T + diagonal * np.eye(N), 1: onward, -1: onward.conj().T}


def at(k, blocks):
    return sum(block * np.exp(2j * np.pi * k * cell) for cell, block in blocks.items())


def closed(inside, onsite, hopping, coupling):
    """The device between two chains, of which the first touches its first orbital and the second its last."""
    size = N + 2 * CELLS
    matrix = (onsite * np.eye(size) + hopping * (np.eye(size, k=1) + np.eye(size, k=-1))).astype(complex)
    matrix[CELLS:-CELLS, CELLS:-CELLS] = inside
    for i in (CELLS - 1, CELLS + N - 1):
        matrix[i, i + 1] = matrix[i + 1, i] = coupling
    return matrix


def leads():
    ends = np.eye(N)[:, :1], np.eye(N)[:, -1:]
    return [
        findgf.Lead([[0.0]], [[-1.0]], -0.8 * end, MU, KELVIN, s01=[[0.1]], coupling_overlap=0.05 * end) for end in ends
    ]


def test_they_are_those_of_the_eigenstates():
    random = np.random.default_rng(5)
    first, up, down, overlap = (periodic(random, *each) for each in [(0.2, 0), (0.2, 0), (0.2, 0.3), (0.01, 1)])
    kpoints, weights = [0.1, 0.37], [0.25, 0.75]
    device = findgf.Device(findgf.Spin(first, first), leads(), overlap=overlap)
    mesh = findgf.KPoints([(k, 0) for k in kpoints], weights)
    with findgf.Calculator(device, integration=1e-9, kpoints=mesh, observables=WANTED) as calculator:
        calculator.evaluate()
        calculator.set_hamiltonian(findgf.Spin(up, down))
        results = calculator.evaluate()
    assert not results.warnings and results.density_matrix.shape == (2, 3 * N * (N - 1) // 2 + 2 * N)

    expected = np.zeros((2, 2, len(results.entry_row)), complex)
    for spin, h in enumerate((up, down)):
        for k, weight in zip(kpoints, weights, strict=True):
            levels, states = scipy.linalg.eigh(closed(at(k, h), 0, -1, -0.8), closed(at(k, overlap), 1, 0.1, 0.05))
            filled = 1 / (1 + np.exp((levels - MU) / (8.617333262e-5 * KELVIN)))
            pairs = states[CELLS + results.entry_row] * states[CELLS + results.entry_col].conj()
            phases = weight * np.exp(-2j * np.pi * k * results.entry_cell[:, 0])
            expected[:, spin] += [phases * (pairs @ filled), phases * (pairs @ (filled * levels))]
    assert results.density_matrix == pytest.approx(expected[0], abs=1e-8)
    assert results.energy_density_matrix == pytest.approx(expected[1], abs=1e-8)


def test_a_sweep_has_one_for_each_point():
    grid = findgf.Grid((5,), 1.0, 0.2, mu=([0.1, 0.2, 0.3], 0.1))
    results = findgf.transport(grid, observables=WANTED[:1])
    assert results.density_matrix.shape == (3, 1, 9) and results.energy_density_matrix is None
    assert results.density_matrix[:, 0, results.entry_row == results.entry_col] == pytest.approx(results.density)
