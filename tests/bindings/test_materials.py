"""A grid's masses, band offsets and walls, and the loop on a resonant diode."""

import findgf
import numpy as np
import pytest
from findgf import Region

KINETIC = 0.0380998212


def matrices_of(masses, offsets, spacing, mu):
    """By the manual's formula. `masses` is x × y × axis."""
    nx, ny = offsets.shape
    masses = np.pad(masses, ((2, 2), (0, 0), (0, 0)), "edge")
    h = np.diag(np.pad(offsets, ((2, 2), (0, 0)), "edge").ravel())
    for x, y, axis, step in np.ndindex(nx + 4, ny, 2, 2):
        other = np.array([x, y]) + (2 * step - 1) * np.eye(2, dtype=int)[axis]
        is_inside = 0 <= other[0] < nx + 4 and 0 <= other[1] < ny
        mass = (masses[x, y, axis] + masses[(*(other if is_inside else (x, y)), axis)]) / 2
        t = KINETIC / spacing[axis] ** 2 / mass
        h[x * ny + y, x * ny + y] += t
        if is_inside:
            h[x * ny + y, other[0] * ny + other[1]] = -t
    cells = [slice(k * ny, (k + 1) * ny) for k in range(nx + 4)]
    inside = slice(2 * ny, -2 * ny)
    ends = (cells[1], cells[0], mu[0]), (cells[-2], cells[-1], mu[1])
    return findgf.Device(h[inside, inside], [findgf.Lead(h[a, a], h[a, b], h[inside, a], own) for a, b, own in ends])


@pytest.mark.parametrize("seed", range(3))
def test_regions_give_the_matrices_of_the_manual(seed):
    random = np.random.default_rng(seed)
    shape, spacing, mu = np.array([7, 4]), np.array([0.6, 1.1]), (0.35, 0.25)
    valleys = [findgf.Valley(random.uniform(0.1, 0.5, 3), weight) for weight in (1, 2)]
    masses = np.array([np.broadcast_to(valley.mass[:2], (*shape, 2)) for valley in valleys])
    offsets, regions = np.zeros(shape), []
    for _ in range(3):
        low, high = np.sort(random.integers(shape, size=(2, 2)), axis=0)
        mass, offset = random.uniform(0.1, 0.5, (2, 3)), random.uniform(0, 0.1)
        box = slice(low[0], high[0] + 1), slice(low[1], high[1] + 1)
        masses[:, box[0], box[1]], offsets[box] = mass[:, None, None, :2], offset
        regions.append(Region(*zip(low * spacing, high * spacing, strict=True), mass=mass, band_offset=offset))
    grid = findgf.Grid(shape, spacing, valleys=valleys, regions=regions, mu=mu)
    found = findgf.transport(grid, integration=1e-7, observables=["current", "valley_density"])
    each = [findgf.transport(matrices_of(own, offsets, spacing, mu), integration=1e-7) for own in masses]
    assert found.current == pytest.approx(each[0].current + 2 * each[1].current, rel=1e-6)
    assert found.valley_density == pytest.approx(np.array([each[0].density, 2 * each[1].density]), abs=1e-6)


def test_a_wire_within_walls_is_the_wire_alone():
    potential = np.random.default_rng(1).uniform(0, 0.1, (6, 2, 3))
    walled = np.pad(potential, ((0, 0), (1, 2), (1, 1)), constant_values=np.inf)
    alone, within = (
        findgf.transport(findgf.Grid(each.shape, 1, 0.3, each, mu=(0.4, 0.3)), [0.35], integration=1e-6, dephasing=1e-3)
        for each in (potential, walled)
    )
    assert within.current == pytest.approx(alone.current, rel=1e-6)
    assert within.density.reshape(walled.shape) == pytest.approx(
        np.pad(alone.density.reshape(potential.shape), ((0, 0), (1, 2), (1, 1))), abs=1e-6
    )


def diode(biases, spacer=10):
    barriers = [Region(x=(start, start + 2.5), mass=0.092, band_offset=0.27) for start in (35, 43)]
    grid = findgf.Grid((163,), 0.5, 0.067, free_dimensions=2, regions=barriers, mu=(0.0, biases))
    return findgf.transport(
        grid, poisson=findgf.Poisson(12.9, 1e18, [Region(x=(35 - spacer, 46 + spacer), doping=0)]), integration=1e-4
    )


def test_a_diode_at_one_bias_is_what_a_slow_sweep_reaches():
    swept, alone = diode(list(np.linspace(0, -0.5, 21))), diode(-0.5)
    assert not swept.warnings and not alone.warnings
    assert alone.current == pytest.approx(swept.current[-1], rel=2e-3)
    assert swept.current[:, 0].max() > 2 * alone.current[0]
    assert (alone.band_edge - alone.potential)[[0, 72, 80, 88]] == pytest.approx([0, 0.27, 0, 0.27])
    assert alone.concentration[0] == pytest.approx(1e18, rel=0.01)
    assert abs(alone.net_charge.sum()) < 1e-3 * abs(alone.net_charge).sum()


def test_a_flooded_emitter_is_never_given_as_the_solution():
    results = diode([-0.2, -0.325], spacer=5)
    for point in results.bias_points:
        if point.poisson.converged:
            assert point.concentration[0] == pytest.approx(1e18, rel=0.15)
        else:
            assert "branch" in point.warning_codes


def test_a_leap_is_still_warned_of_when_the_run_resumes_from_its_potential(tmp_path):
    """At 1 V the channel is a well whose levels no lead feeds, and so few iterations cannot follow the potential."""
    grid = findgf.Grid((28, 24), (0.6, 0.25), 0.3, free_dimensions=1, mu=(0.0, -0.2), modes="auto")
    regions = [Region(x=(5, 11), doping=0), Region(y=(0, 0.3), insulator=True), Region(y=(5.4, 6), insulator=True)]
    gates = [
        findgf.Gate("gate", [0.6, 1.0], x=(5, 11), y=(0, 0), offset=0.3),
        findgf.Gate("gate", x=(5, 11), y=(5.7, 6), offset=0.3),
    ]
    poisson = findgf.Poisson(11.7, 5e19, regions, gates, max_iterations=2)
    job = {"poisson": poisson, "observables": ["current"], "integration": 1e-3}
    fresh = findgf.transport(grid, output=tmp_path, **job)
    for finished in tmp_path.glob("checkpoint/*-results.state"):
        finished.unlink()
    resumed = findgf.transport(grid, output=tmp_path, resume=True, **job)
    assert resumed.bias_points[-1].poisson.resumed > 0
    assert "branch" in fresh.bias_points[-1].warning_codes
    assert [point.warning_codes for point in resumed.bias_points] == [
        point.warning_codes for point in fresh.bias_points
    ]


def test_an_unfed_state_is_warned_of_beside_a_thin_density():
    """It is 12 kT above μ, and yet would hold more than the leads give any node."""
    potential = np.full(41, 0.9)
    potential[[0, -1]], potential[20] = 0.45, 0.0
    grid = findgf.Grid((41,), 1.0, 0.3, potential, mu=(-0.08, -0.2))
    assert findgf.transport(grid, observables=["density"], integration=1e-4).warning_codes == ["occupation"]
