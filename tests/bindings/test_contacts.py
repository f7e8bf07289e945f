"""Contacts without bands, against closed forms, dense quadrature and the periodic leads that they can stand for."""

import findgf
import numpy as np
import pytest
from findgf import Contact
from scipy.integrate import quad_vec
from scipy.optimize import brentq
from scipy.special import expit

KT = 8.617333262e-5 * 300


def chain_of(sites, seed=0):
    return np.diag(np.random.default_rng(seed).uniform(-0.2, 0.2, sites)) - np.eye(sites, k=1) - np.eye(sites, k=-1)


def end_of_chain(middle, hopping):
    def self_energy(energy):
        z = energy - middle
        return [[(z - np.sqrt(z - 2 * hopping + 0j) * np.sqrt(z + 2 * hopping + 0j)) / 2]]

    return {"self_energy": self_energy, "band_edges": [middle - 2 * hopping, middle + 2 * hopping]}


def test_a_cold_level_fills_as_an_arc_tangent():
    leads = [Contact([0], 0.3, 0.4, 0), Contact([0], 0.1, -0.2, 0)]
    results = findgf.transport(findgf.Device([[0.1]], leads), integration=1e-8)
    angles = np.arctan((np.array([0.4, -0.2]) - 0.1) / 0.2)
    assert results.density == pytest.approx([2 * np.dot([0.75, 0.25], 0.5 + angles / np.pi)], rel=1e-7)
    assert results.current[0] == pytest.approx(7.748091729e-5 * 0.15 * (angles[0] - angles[1]), rel=1e-7)


def test_wide_bands_with_an_overlap_and_kpoints_give_the_dense_integral():
    h, across = chain_of(4), 0.3 * np.eye(4)
    overlap = np.eye(4) + 0.1 * (np.eye(4, k=1) + np.eye(4, k=-1))
    widths, mu = np.array([[0.5, 0.5, 0, 0], [0, 0, 0, 0.8]]), np.array([0.2, -0.1])
    leads = [Contact([0, 1], 0.5, mu[0]), Contact(x=(2.5, 3), broadening=0.8, mu=mu[1])]
    device = findgf.Device({0: h, 1: across, -1: across}, leads, overlap, np.outer(range(4), [1, 0]))

    def filled(energy, k):
        gr = np.linalg.inv(energy * overlap - h - 2 * np.cos(2 * np.pi * k) * across + 0.5j * np.diag(widths.sum(0)))
        return np.diag(gr * (expit((mu - energy) / KT) @ widths) @ gr.conj().T @ overlap).real / np.pi

    def integral(k):
        return sum(quad_vec(lambda energy: filled(energy, k), *ends)[0] for ends in ((-np.inf, -3), (-3, 2)))

    results = findgf.transport(device, integration=1e-8, kpoints=(3, 1))
    assert results.density == pytest.approx((integral(0) + 2 * integral(1 / 3)) / 3, rel=1e-7)


PHONON = {"phonons": [findgf.Phonon(0.05, 1e-3)], "integration": 1e-4}


@pytest.mark.parametrize("settings", [{}, {"dephasing": 0.01}, PHONON, {"threads": 2}], ids=str)
@pytest.mark.parametrize("kelvin", [0, 300])
def test_a_function_can_stand_for_a_periodic_lead(settings, kelvin):
    ends, mu = np.eye(3)[:, [0, 2]].T, (-1.7, -1.8)
    periodic = [findgf.Lead([[0]], [[-1]], -end[:, None], own, kelvin) for end, own in zip(ends, mu, strict=True)]
    functions = [Contact([k], 0, own, kelvin, **end_of_chain(0, 1)) for k, own in zip((0, 2), mu, strict=True)]
    settings = {"integration": 1e-6} | settings
    expected, found = (findgf.transport(findgf.Device(chain_of(3), each), **settings) for each in (periodic, functions))
    for name in ("density", "current"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=3 * settings["integration"])


@pytest.mark.parametrize("free", [1, 2])
def test_a_function_can_stand_for_a_grids_lead_in_poissons_loop(free):
    shape, hopping = (20, 1)[: 3 - free], 0.0380998212 / 0.25
    poisson = findgf.Poisson(11.7, 2e19, [findgf.Region(x=(8, 11), doping=0)], tolerance=1e-6)
    contact = Contact([19], mu=-0.05, **end_of_chain(2 * len(shape) * hopping, hopping))
    expected, found = (
        findgf.transport(findgf.Grid(shape, 1, 0.25, None, free, mu=(0, -0.05), contacts=each), poisson=poisson)
        for each in ([], [None, contact])
    )
    assert found.potential == pytest.approx(expected.potential, abs=1e-5)
    assert found.current == pytest.approx(expected.current, rel=1e-3)


def test_dephasing_between_wide_bands_keeps_the_current_and_half_filling():
    device = findgf.Device(-np.eye(3, k=1) - np.eye(3, k=-1), [Contact([0], 0.6, 0.1), Contact([2], 0.6, -0.1)])
    results = findgf.transport(device, dephasing=0.02, integration=1e-6)
    assert not results.warnings and results.current[1] == pytest.approx(-results.current[0], rel=3e-6)
    # Electrons at one end are what holes are at the other.
    assert results.density + results.density[::-1] == pytest.approx(2, rel=3e-6)


def test_an_elastic_phonon_widens_a_level_between_wide_bands():
    def filled(energy):
        width = brentq(lambda w: 0.4 + 0.02 * w / (energy**2 + w**2 / 4) - w, 0.4, 1)
        return (
            width / (energy**2 + width**2 / 4) * (expit((np.array([0.1, -0.2]) - energy) / KT) @ [0.75, 0.25]) / np.pi
        )

    device = findgf.Device([[0.0]], [Contact([0], 0.3, 0.1), Contact([0], 0.1, -0.2)])
    results = findgf.transport(device, phonons=[findgf.Phonon(0, 0.02)], integration=1e-5)
    assert results.density == pytest.approx([quad_vec(filled, -np.inf, -1)[0] + quad_vec(filled, -1, 1)[0]], rel=2e-5)


def test_a_metal_pins_a_schottky_barrier():
    metal = Contact(x=(0, 0), broadening=0.05, mu=0.1, offset=0.4)
    grid = findgf.Grid((40, 1), 0.5, 0.25, free_dimensions=1, contacts=[metal])
    results = findgf.transport(grid, poisson=findgf.Poisson(11.7, 2e19))
    assert results.poisson.converged and results.potential[0] == pytest.approx(0.5)
    assert results.concentration[2] < 0.2 * results.concentration[-1] and results.current[0] > 0


def test_a_saved_wide_band_gives_the_same(tmp_path):
    device = findgf.Device(chain_of(4), [Contact([1, 0], 0.5, 0.1), Contact([3], 0.2)])
    saved = findgf.transport(findgf.save_device(device, tmp_path, integration=1e-6))
    assert saved.density == pytest.approx(findgf.transport(device, integration=1e-6).density, rel=1e-12)


@pytest.mark.parametrize(
    ("words", "keys"),
    [
        ("no orbital in its box", {"x": (5, 6), "broadening": 1}),
        ("count from 0 to 2", {"orbitals": [3], "broadening": 1}),
        ("not retarded", {"orbitals": [2], "self_energy": lambda _: [[0.1j]]}),
        ("needs 1 x 1", {"orbitals": [2], "self_energy": lambda _: -1j * np.eye(2)}),
        (r"add \[poisson\]", {"orbitals": [2], "broadening": 1, "offset": 0.1}),
    ],
)
def test_a_contact_that_cannot_be_meant_is_refused(words, keys):
    device = findgf.Device(chain_of(3), [Contact([0], 1), Contact(**keys)], positions=np.outer(range(3), [1, 0]))
    with pytest.raises(findgf.InputError, match=words):
        findgf.transport(device, [0.0])
