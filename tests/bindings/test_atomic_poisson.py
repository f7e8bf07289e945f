"""Poisson's equation around atoms. A result is held to both of its equations, as the manual writes them."""

import dataclasses
import itertools

import findgf
import numpy as np
import pytest
from findgf import Gate, Region

COULOMB = 18.09512817
SITES, STEP, SPACING = 24, 0.25, 0.3
DONORS = np.where(abs(np.arange(SITES) - 11.5) > 5, 0.04, 0)


def dimers(across=(), overlap=0.0, splitting=0.0, kelvin=300, shift=None):
    """A chain with a gap of 0.8 eV. `across` has a lattice vector for each periodic direction."""
    u = np.zeros(SITES) if shift is None else shift
    u = np.pad(u, 4, "edge")
    bonds = np.diag(np.tile([-1.4, -1.0], SITES)[: SITES + 7], 1)
    s = np.eye(SITES + 8) - overlap * (bonds + bonds.T)
    h = bonds + bonds.T + s * (u[:, None] + u) / 2

    def block(rows, cols):
        def of_spin(sign):
            hops = {cell: -0.05 * np.eye(SITES + 8) for cell in [(1, 0), (-1, 0), (0, 1), (0, -1)][: 2 * len(across)]}
            return {cell: m[rows, cols] for cell, m in ({(0, 0): h + sign * splitting * s} | hops).items()}

        return findgf.Spin(of_spin(1), of_spin(-1)) if splitting else of_spin(0)

    inside = slice(4, -4)
    leads = [
        findgf.Lead(block(a, a), block(a, b), block(inside, a), mu, kelvin)
        for a, b, mu in ((slice(2, 4), slice(0, 2), 0.0), (slice(-4, -2), slice(-2, None), -0.1))
    ]
    if overlap:
        for lead, (a, b) in zip(leads, ((slice(2, 4), slice(0, 2)), (slice(-4, -2), slice(-2, None))), strict=True):
            lead.s00, lead.s01, lead.coupling_overlap = s[a, a], s[a, b], s[inside, a]
    positions = np.column_stack([STEP * np.arange(SITES), 0.07 * (np.arange(SITES) % 2), np.full(SITES, 0.04)])
    return findgf.Device(
        block(inside, inside), leads, s[inside, inside] if overlap else None, positions, lattice=across or None
    )


def gated(voltage=0.5, **keys):
    regions = [Region(x=(0, 1.6), donors=0.04), Region(x=(4.2, 6), donors=0.04), Region(z=(-1, -0.2), permittivity=12)]
    gates = [Gate("gate", voltage, x=(2.1, 3.6), z=(-0.6, -0.6), offset=0.1)]
    keys = {"neutral": 1.0, "tolerance": 1e-6, "spacing": SPACING, "z": (-0.6, 0.6)} | keys
    return findgf.Poisson(6.0, regions=regions, gates=gates, **keys)


def assert_solves_poisson(results, positions, is_periodic=(False, False, False)):
    axes, u = (results.mesh_x, results.mesh_y, results.mesh_z), results.mesh_potential
    spacings = [axis[1] - axis[0] for axis in axes]
    weights = np.zeros((len(positions), *u.shape))
    for own, place in zip(weights, (positions - [axis[0] for axis in axes]) / spacings, strict=True):
        for corner in itertools.product((0, 1), repeat=3):
            node = np.floor(place).astype(int) + corner
            own[tuple(node % u.shape)] += np.prod(1 - abs(place - node))
    assert np.tensordot(weights, u, 3) == pytest.approx(results.potential, abs=3e-6)
    x, _, z = np.meshgrid(*axes, indexing="ij")
    inverse = np.where(z <= -0.2, 1 / 12, 1 / 6)
    excess = COULOMB * np.tensordot(results.net_charge, weights, 1) / np.prod(spacings)
    for axis, spacing in enumerate(spacings):
        flux = (np.roll(u, -1, axis) - u) * 2 / (inverse + np.roll(inverse, -1, axis)) / spacing**2
        np.moveaxis(flux, axis, 0)[-1] *= is_periodic[axis]
        excess -= flux - np.roll(flux, 1, axis)
    is_gate = (abs(x - 2.85) < 0.76) & (z < -0.59)
    assert u[is_gate] == pytest.approx(0.1 - results.gate_voltage[0]) and abs(excess[~is_gate]).max() < 1e-3
    assert results.gate_charge == pytest.approx([-results.net_charge.sum()], abs=1e-5)


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ({}, {}),
        ({"overlap": 0.05}, {}),
        ({"splitting": 0.05}, {}),
        ({"kelvin": 0}, {}),
        ({}, {"dephasing": 1e-3}),
        ({"across": [(0, 0.8, 0)]}, {"kpoints": (3, 1)}),
    ],
    ids=str,
)
def test_the_density_and_the_potential_solve_each_others_equation(model, settings):
    device = dimers(**model)
    results = findgf.transport(device, poisson=gated(), integration=1e-7, **settings)
    assert results.poisson.converged
    assert_solves_poisson(results, device.positions, (False, "across" in model, False))
    assert results.net_charge == pytest.approx(1 + DONORS - results.density)
    fixed = findgf.transport(dimers(**model, shift=results.potential), integration=1e-7, **settings)
    assert results.density == pytest.approx(fixed.density, abs=1e-6)
    assert results.current == pytest.approx(fixed.current, rel=1e-5)


def test_phonons_in_filled_bands_are_refused():
    with pytest.raises(findgf.InputError, match="phonons cannot be combined"):
        findgf.transport(dimers(), poisson=gated(), phonons=[findgf.Phonon(0, 1e-4)])


def test_the_gap_tells_what_is_neutral_and_a_saved_job_gives_the_same(tmp_path):
    given = findgf.transport(dimers(), poisson=gated([0.2, 0.5]))
    found = findgf.transport(findgf.save_device(dimers(), tmp_path, poisson=gated([0.2, 0.5], neutral=None)))
    assert found.mesh_potential.shape == (2, len(found.mesh_x), len(found.mesh_y), len(found.mesh_z))
    assert found.mesh_potential == pytest.approx(given.mesh_potential, abs=1e-5)


def test_a_skew_lattice_has_the_mean_field_of_its_charged_planes():
    vectors = np.array([(0, 0.9, 0), (0, 0.45, 0.78)])
    regions = [Region(x=(0, 1.6), donors=0.04), Region(x=(4.2, 6), donors=0.04)]
    poisson = findgf.Poisson(6.0, regions=regions, neutral=1.0, spacing=STEP, tolerance=1e-6)
    results = findgf.transport(dimers(list(vectors)), poisson=poisson, kpoints=(2, 2), integration=1e-7)
    slopes = np.diff(results.mesh_potential.mean(axis=(1, 2))) / STEP
    assert slopes == pytest.approx(COULOMB * np.cumsum(results.net_charge)[:-1] / 6 / (0.9 * 0.78), abs=1e-4)
    turned = dimers(list(vectors))
    rotation = np.array([(1, 0, 0), (0, np.cos(0.3), np.sin(0.3)), (0, -np.sin(0.3), np.cos(0.3))])
    turned.positions, turned.lattice = turned.positions @ rotation, vectors @ rotation
    again = findgf.transport(turned, poisson=poisson, kpoints=(2, 2), integration=1e-7)
    assert again.potential == pytest.approx(results.potential, abs=1e-5)


def test_metal_contacts_make_a_transistor_ambipolar():
    ends = [findgf.Contact(pair, 0.5, mu, offset=0.0) for pair, mu in (([0, 1], 0.0), ([22, 23], -0.1))]
    device = dataclasses.replace(dimers(), leads=ends)
    poisson = dataclasses.replace(gated([0.05 - 0.8, 0.05, 0.05 + 0.8]), regions=[])
    poisson.gates[0].offset, poisson.gates[0].x = 0, (0.6, 5.1)
    results = findgf.transport(device, poisson=poisson)
    assert results.potential[:, [0, -1]] == pytest.approx(np.tile([0, -0.1], (3, 1)))
    holes, off, electrons = results.current[:, 0]
    assert holes == pytest.approx(electrons, rel=0.2) and electrons > 30 * off


@pytest.mark.parametrize(
    ("words", "model", "keys"),
    [
        ("atoms lie outside", {}, {"x": (1, 9)}),
        ("needs the orbitals' positions", {"positions": None}, {}),
        ("no lead has bands.*give poisson.neutral", {"leads": [findgf.Contact([0], 1)]}, {"neutral": None}),
        (
            "no gap.*give poisson.neutral",
            {"leads": [findgf.Lead([[0]], [[-1]], -np.eye(SITES, 1))]},
            {"neutral": None},
        ),
        ("does not hold at any chemical potential", {}, {"neutral": 3.0}),
        ("another contact holds", {"leads": [findgf.Contact([k], 1, offset=0) for k in (0, 1)]}, {}),
        ("holds no node", {}, {"z": (-0.5, 0.6)}),
        ("raise poisson.spacing", {}, {"spacing": 1e-3}),
        ("needs device.lattice", {"hamiltonian": dimers([(0, 1, 0)]).hamiltonian}, {}),
    ],
)
def test_what_cannot_be_meant_is_refused(words, model, keys):
    with pytest.raises(findgf.InputError, match=words):
        findgf.transport(dataclasses.replace(dimers(), **model), poisson=gated(**keys))
