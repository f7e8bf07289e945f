"""The Fortran example, whose path is in MEAN_FIELD, against the same loop with dense matrices."""

import os
import re
import subprocess

import numpy as np
import pytest

N, HOPPING, KT = 12, 2.7, 1000 * 8.617333262e-5


def rule(corners, panels):
    nodes, weights = np.polynomial.legendre.leggauss(16)
    ends = np.concatenate(
        [np.linspace(a, b, n + 1)[:-1] for a, b, n in zip(corners, corners[1:], panels, strict=False)]
    )
    ends = np.append(ends, corners[-1])
    half = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def green(h, energies, bias):
    sigmas = [
        (z - np.sqrt(z - 2 * HOPPING) * np.sqrt(z + 2 * HOPPING)) / 2
        for z in (energies - bias / 2, energies + bias / 2)
    ]
    a = energies[:, None, None] * np.eye(N) - h
    a[:, 0, 0] -= sigmas[0]
    a[:, -1, -1] -= sigmas[1]
    return np.linalg.inv(a), [-2 * sigma.imag for sigma in sigmas]


def fermi(energies):
    return 1 / (1 + np.exp(energies / KT))


def one_spin(h, bias):
    """The density matrix, the energy-density matrix and the current: the right lead's equilibrium, and the excess."""
    z, along = rule([-12, -12 + 1.5j * KT, 3 + 1.5j * KT], [1, 60])
    above, _ = green(h, z, bias)
    energies, weights = rule([-2.5, 2.5], [30])
    weights = weights * (fermi(energies - bias / 2) - fermi(energies + bias / 2))
    g, (left, right) = green(h, energies + 0j, bias)
    matrices = []
    for power in (0, 1):
        full = np.einsum("e,eij->ij", along * fermi(z + bias / 2) * z**power, above)
        excess = np.einsum("e,ei,ej->ij", weights * left * energies**power, g[:, :, 0], g[:, :, 0].conj())
        matrices.append((1j * (full - full.conj().T) + excess).real / (2 * np.pi))
    return *matrices, 3.874045865e-5 * np.sum(weights * left * right * abs(g[:, -1, 0]) ** 2)


def dense_loop(bias):
    sites, bonds = np.arange(1, N + 1), np.eye(N, k=1) + np.eye(N, k=-1)
    bare = np.diag(np.isin(sites, (6, 7)) + bias * (0.5 - sites / (N + 1))) - HOPPING * bonds
    old = np.zeros((2, N, N))
    for _ in range(200):
        fields = [np.diag(2 * (old[1 - s].diagonal() - 0.5) + 0.3 * (s - 0.5)) - 0.5 * bonds * old[s] for s in (0, 1)]
        new, weighted, currents = map(np.array, zip(*(one_spin(bare + field, bias) for field in fields), strict=True))
        if abs(new - old).max() < 1e-9:
            return currents.sum(), weighted.sum(0).trace(), new.sum(0).diagonal()
        old += 0.7 * (new - old)
    raise AssertionError("the dense loop has not converged")


def test_the_fortran_loop_is_the_dense_one():
    command = ["mpirun", "-n", "3", os.environ["MEAN_FIELD"]]
    lines = sorted(subprocess.run(command, check=True, capture_output=True, text=True, timeout=300).stdout.splitlines())
    assert len(lines) == 2
    for line in lines:
        bias, current, band_energy, *density = map(float, re.findall(r"-?\d*\.\d+(?:E.\d+)?", line))
        expected = dense_loop(bias)
        assert current == pytest.approx(expected[0], rel=1e-6)
        assert band_energy == pytest.approx(expected[1], rel=1e-6)
        assert density == pytest.approx(expected[2], abs=1e-6)
