"""A grid in its modes, against the same grid in real space."""

import dataclasses

import findgf
import h5py
import numpy as np
import pytest
from findgf import Region

SPECTRA = ["transmission", "dos", "reflection", "shot_noise", "lead_dos", "bulk_transmission"]
INTEGRALS = ["density", "current", "bond_current", "heat_current", "valley_density"]
TABLES = ["ldos", "spectral_density", "lead_ldos", "link_transmission"]
TWO_VALLEYS = [findgf.Valley((0.3, 0.5, 0.3), 1), findgf.Valley((0.5, 0.3, 0.3), 2)]


def channel(shape=(16, 14), **keys):
    """A smooth barrier that leans to one side."""
    x, *across = np.meshgrid(*[np.linspace(-1, 1, n) for n in shape], indexing="ij")
    potential = np.exp(-6 * x**2) * (0.05 + 0.02 * sum(across)) - 0.02 * np.tanh(3 * x)
    return findgf.Grid(shape, 0.7, **({"effective_mass": 0.25, "potential": potential, "mu": (0.1, 0.05)} | keys))


def off(found, expected, names=("density", "current")):
    pairs = [(getattr(found, name), getattr(expected, name)) for name in names]
    return np.max([abs(own - other).max() / abs(other).max() for own, other in pairs])


@pytest.mark.parametrize("seed", range(4))
def test_all_modes_give_every_result_of_real_space(seed):
    random = np.random.default_rng(seed)
    shape = [(5, 4), (4, 3, 2), (1, 5), (6, 2, 3)][seed]
    potential = random.uniform(0, 0.1, shape)
    potential.flat[random.integers(potential.size, size=2)] = np.inf
    valleys = [findgf.Valley(random.uniform(0.2, 0.6, 3), weight) for weight in (1, 2)]
    heavier = [Region(y=(0, 0), mass=[0.7, 0.8])] * (seed % 2)
    grid = findgf.Grid(shape, 1.0, None, potential, valleys=valleys, regions=heavier, mu=(0.3, 0.2))
    wanted = {"observables": SPECTRA + INTEGRALS, "per_energy": TABLES, "eigenvalues": 2, "integration": 1e-8}
    energies = np.linspace(0.011, 0.6, 19)
    found, expected = (findgf.transport(dataclasses.replace(grid, modes=m), energies, **wanted) for m in (6, None))
    names = {*SPECTRA, *INTEGRALS, *TABLES, "transmission_eigenvalues"}
    # Nothing flows within a lone slice, and nothing is reflected by it.
    zero = {"bond_current", "link_transmission", "reflection", "shot_noise"} if shape[0] == 1 else set()
    assert off(found, expected, names - zero) < 1e-7
    assert all(abs(getattr(found, name)).max() < 1e-12 for name in zero)
    assert found.mode_error == 0 and expected.mode_error is None
    # With no bonds, only the diagonals leave the modes.
    wanted |= {"observables": ["density", "current", "dos"], "per_energy": TABLES[:3]}
    on_sites = findgf.transport(dataclasses.replace(grid, modes=6), energies, **wanted)
    assert off(on_sites, expected, wanted["observables"] + TABLES[:3]) < 1e-7


@pytest.mark.parametrize("width", [3, 20, 42])
def test_levels_between_barriers_are_those_of_real_space(width):
    """At a level some inverses are too large for the lanes, and the widest slice is so anyway."""
    x, y = np.meshgrid(range(16), np.linspace(0, 1, width), indexing="ij")
    potential = 1.5 * np.isin(x, [2, 3, 4, 11, 12, 13]) + 0.01 * x * y
    grid = findgf.Grid((16, width), 1.0, 0.3, potential, mu=(0.3, 0.2))
    hopping = 0.0380998212 / 0.3
    along, across = (np.eye(n, k=1) + np.eye(n, k=-1) for n in (16, width))
    closed = np.diag(4 * hopping + potential.ravel()) - hopping * np.kron(along, np.eye(width))
    levels = np.linalg.eigvalsh(closed - hopping * np.kron(np.eye(16), across))
    energies = np.concatenate([levels[:6], levels[:6] + 1e-3])
    wanted = {"observables": ["transmission", "dos"], "per_energy": TABLES[:2]}
    found, expected = (
        findgf.transport(dataclasses.replace(grid, modes=m), np.sort(energies), **wanted) for m in (width, None)
    )
    assert expected.ldos.max() * hopping > 1e3
    for name in ["transmission", *TABLES[:2]]:
        for own, other in zip(getattr(found, name), getattr(expected, name), strict=True):
            assert own == pytest.approx(other, abs=1e-5 * abs(other).max())


@pytest.mark.parametrize(
    ("keys", "settings"),
    [
        ({}, {}),
        ({"temperature": 0}, {}),
        ({"free_dimensions": 1}, {}),
        ({"mu": (0.1, [0.09, 0.0])}, {}),
        ({}, {"dephasing": 1e-5}),
        ({}, {"threads": 2}),
        ({"shape": (8, 8, 9), "mu": (0.15, 0.1)}, {}),
        ({"shape": (8, 20), "mu": (0.03, 0.0), "temperature": 100}, {"phonons": [findgf.Phonon(0.04, 1e-3)]}),
    ],
    ids=str,
)
def test_auto_meets_the_tolerance_in_few_modes(keys, settings):
    grid = channel(**keys)
    found = findgf.transport(dataclasses.replace(grid, modes="auto"), integration=1e-3, **settings)
    expected = findgf.transport(grid, integration=1e-3 if "phonons" in settings else 1e-5, **settings)
    assert found.modes.min() > 0 and "modes" not in found.warning_codes
    assert off(found, expected) < 1e-3


def test_too_few_are_warned_of_with_their_error():
    found, expected = (findgf.transport(channel(modes=m), integration=1e-5) for m in (2, None))
    assert found.warning_codes == ["modes"] and f"{found.mode_error:.1e}" in found.warnings[0]
    assert off(found, expected) < found.mode_error < 3 * off(found, expected)


def symmetric_wire():
    """Most of the next modes are odd, and do not couple to the lowest."""
    x, y, z = np.meshgrid(*[np.arange(n) - (n - 1) / 2 for n in (12, 11, 11)], indexing="ij")
    return findgf.Grid(x.shape, 0.5, 0.3, 0.5 * np.exp(-(x * x + y * y + z * z) / 4), mu=(0.08, 0.06), temperature=77)


def strip_beside_a_pocket():
    """The lowest modes of four slices are not in the strip."""
    potential = np.zeros((20, 60))
    potential[:, 10:] = np.inf
    potential[8:12, 11:] = -1
    return findgf.Grid(potential.shape, 0.5, 0.2, potential, mu=(0.15, 0.1))


@pytest.mark.parametrize("grid", [symmetric_wire(), strip_beside_a_pocket()], ids=["symmetric", "pocket"])
def test_the_check_is_not_blind_where_the_next_modes_change_nothing(grid):
    job = {"energies": [0.1, 0.13], "observables": ["transmission"]}
    expected = findgf.transport(grid, **job)
    for modes in (1, 2, 6, "auto"):
        found = findgf.transport(dataclasses.replace(grid, modes=modes), **job)
        assert off(found, expected, job["observables"]) < 1.01 * found.mode_error + 1e-12
        assert ("modes" in found.warning_codes) == (modes != "auto")


@pytest.mark.parametrize(("shape", "mu"), [((8, 30), 0.04), ((5, 8, 8), 0.25)])
def test_the_modes_that_are_left_out_keep_the_electrons_that_phonons_give_them(shape, mu):
    """They hold 3e-4 of all, and more."""
    grid = findgf.Grid(shape, 0.4, 0.3, mu=(mu, mu - 0.02), temperature=150)
    job = {"phonons": [findgf.Phonon(0.04, 2e-3), findgf.Phonon(0, 2e-3)], "observables": ["density", "current"]}
    found, expected = (
        findgf.transport(dataclasses.replace(grid, modes=m), np.linspace(-0.2, 0.4, 31), **job) for m in (12, None)
    )
    assert found.density.sum() == pytest.approx(expected.density.sum(), rel=1e-5)
    assert off(found, expected) < found.mode_error and found.conservation_error < 1e-7


@pytest.mark.parametrize(
    ("keys", "settings"),
    [({}, {"dephasing": 2e-5}), ({"free_dimensions": 1}, {}), ({"valleys": TWO_VALLEYS, "effective_mass": None}, {})],
    ids=["dephasing", "free", "valleys"],
)
def test_phonons_in_modes_stay_within_their_error_and_resume(keys, settings, tmp_path):
    grid = findgf.Grid((6, 24), 0.4, **({"effective_mass": 0.3, "mu": (0.05, 0.03), "temperature": 150} | keys))
    job = {"phonons": [findgf.Phonon(0.04, 2e-3)], "observables": ["density", "current"]} | settings
    energies = np.linspace(-0.1, 0.2, 16)
    expected = findgf.transport(grid, energies, **job)
    found, resumed = (
        findgf.transport(dataclasses.replace(grid, modes=8), energies, output=tmp_path, resume=resume, **job)
        for resume in (False, True)
    )
    assert off(found, expected) < found.mode_error < 1e-2 and found.conservation_error < 1e-7
    assert resumed.born.resumed > 0 and off(resumed, found) < 1e-7


def test_phonons_in_modes_give_the_potential_of_real_space():
    grid = findgf.Grid((9, 6, 3), (1, 0.6, 1), 0.3, mu=(0, -0.05))
    gate = findgf.Gate("gate", 0.3, x=(3, 5), y=(0, 0), offset=0.1)
    poisson = findgf.Poisson(11.7, 5e19, [Region(y=(0, 0), insulator=True)], [gate], 1e-5)
    job = {"poisson": poisson, "phonons": [findgf.Phonon(0.05, 1e-3)], "integration": 1e-3}
    found, expected = (findgf.transport(dataclasses.replace(grid, modes=m), **job) for m in (6, None))
    assert found.poisson.converged and off(found, expected) < 1e-3
    assert abs(found.potential - expected.potential).max() < 1e-4


def test_the_heat_is_checked_too():
    grid = findgf.Grid((10, 40), 0.5, 0.2, mu=(0.01, 0.0))
    job = {"observables": ["current", "heat_current"], "integration": 1e-5}
    found, expected = (findgf.transport(dataclasses.replace(grid, modes=m), **job) for m in (6, None))
    assert 3 * off(found, expected, ["current"]) < off(found, expected, ["heat_current"]) < found.mode_error


@pytest.mark.parametrize("modes", [-1, 2.5, True, 10**12, "Auto"])
def test_a_bad_count_is_refused(modes):
    with pytest.raises(ValueError, match='from 0 to 1000000 or "auto"'):
        findgf.transport(channel(modes=modes), [0.1])


def test_a_faint_transmission_keeps_its_digits():
    potential = np.pad(np.ones((30, 8)), ((2, 2), (0, 0)))
    found, expected = (findgf.transport(findgf.Grid((34, 8), 0.7, 0.25, potential, modes=m), [0.2]) for m in (3, None))
    assert 0 < expected.transmission[0, 1, 0] < 1e-35
    assert found.transmission == pytest.approx(expected.transmission, rel=1e-8, abs=0)


def test_the_subbands_of_a_large_slice_are_those_of_a_box():
    potential = np.broadcast_to(0.01 * np.arange(3)[:, None, None], (3, 25, 25))
    results = findgf.transport(findgf.Grid((3, 25, 25), 0.4, 0.2, potential, modes=6), [0.1])
    levels = 2 * 0.0380998212 / (0.2 * 0.16) * (1 - np.cos(np.pi * np.array([1, 2]) / 26))
    lowest = [2 * levels[0], levels.sum(), levels.sum()]
    assert results.subbands[0] == pytest.approx(lowest + potential[:, :1, 0], abs=1e-10)


def test_poissons_loop_takes_more_modes_as_it_needs_them():
    grid = findgf.Grid((24, 16), (1, 0.3), 0.3, free_dimensions=1, mu=(0, -0.1))
    gate = findgf.Gate("gate", [0.2, 0.4], x=(8, 15), y=(0, 0), offset=0.3)
    poisson = findgf.Poisson(
        11.7, 5e19, [Region(x=(8, 15), doping=0), Region(y=(0, 0.3), insulator=True)], [gate], 1e-5
    )
    found, expected = (
        findgf.transport(dataclasses.replace(grid, modes=m), poisson=poisson, integration=1e-3) for m in ("auto", None)
    )
    assert found.modes.min() > 0 and max(point.mode_error for point in found.bias_points) <= 1e-3
    assert off(found, expected) < 1e-3 and abs(found.potential - expected.potential).max() < 1e-4


def test_a_calculator_finds_the_modes_of_each_potential():
    grid = channel()
    with findgf.Calculator(dataclasses.replace(grid, potential=None, modes=7), integration=1e-6) as calculator:
        calculator.evaluate()
        calculator.set_potential(grid.potential.ravel(), on_leads=[grid.potential[0], grid.potential[-1]])
        assert off(calculator.evaluate(), findgf.transport(grid, integration=1e-6)) < 1e-4


def test_a_rough_strip_ends_in_real_space_and_resumes(tmp_path):
    grid = channel(potential=np.random.default_rng(1).uniform(0, 0.2, (16, 14)), modes="auto", mu=(0.2, 0.15))
    job = {"energies": [0.16, 0.2], "integration": 1e-4, "per_energy": ["ldos"]}
    expected = findgf.transport(dataclasses.replace(grid, modes=None), **job)
    for resume in (False, True):
        found = findgf.transport(grid, output=tmp_path, resume=resume, **job)
        assert found.modes == [0] and any("real space" in note for note in found.notes)
        assert off(found, expected) < 1e-10 and (found.energies_resumed > 0) == resume
        with h5py.File(tmp_path / "results.h5") as file:
            assert file["ldos"][:] == pytest.approx(expected.ldos, rel=1e-9)
    assert "auto" in findgf.save_device(grid, tmp_path / "saved").read_text()


def test_a_contact_without_bands_needs_real_space():
    grid = channel(contacts=[findgf.Contact(x=(0, 0), broadening=0.2)], modes="auto")
    assert any("real space" in note for note in findgf.transport(grid, [0.1]).notes)
    with pytest.raises(findgf.InputError, match="no contact without bands"):
        findgf.transport(dataclasses.replace(grid, modes=3), [0.1])
