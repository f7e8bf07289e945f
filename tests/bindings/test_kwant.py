import findgf
import kwant
import numpy as np
import pytest

SPIN = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def spin_orbit_junction():
    lattice = kwant.lattice.square(norbs=2)

    def fill(builder, sites, onsite):
        builder[(lattice(*site) for site in sites)] = onsite
        builder[kwant.builder.HoppingKind((1, 0), lattice)] = -SPIN[0] + 0.3j * SPIN[2]
        builder[kwant.builder.HoppingKind((0, 1), lattice)] = -SPIN[0] - 0.3j * SPIN[1]
        return builder

    system = fill(
        kwant.Builder(), np.ndindex(7, 5), lambda site, field: field * np.sin(np.dot(site.pos, (1, 3))) * SPIN[3]
    )
    along = fill(kwant.Builder(kwant.TranslationalSymmetry((-1, 0))), [(0, y) for y in range(5)], 0.2 * SPIN[3])
    side = fill(kwant.Builder(kwant.TranslationalSymmetry((0, 1))), [(x, 0) for x in range(2, 5)], 0 * SPIN[0])
    for lead in (along, along.reversed(), side):
        system.attach_lead(lead)
    return system


def graphene_dot():
    lattice = kwant.lattice.honeycomb(norbs=1)
    system = kwant.Builder()
    system[lattice.shape(lambda r: np.hypot(*r) < 4, (0, 0))] = lambda site, field: field * np.cos(site.pos[0])
    system[lattice.neighbors()] = -1
    for period, across in (((-1, 0), 1), ((-1, 2), 0)):
        lead = kwant.Builder(kwant.TranslationalSymmetry(lattice.vec(period)))
        lead[lattice.shape(lambda r, axis=across: abs(r[axis]) < 2.1, (0, 0))] = 0
        lead[lattice.neighbors()] = -1
        system.attach_lead(lead)
    return system


@pytest.mark.parametrize("make", [spin_orbit_junction, graphene_dot])
def test_transmission_and_density_of_states_are_kwants(make):
    system, params = make().finalized(), {"field": 0.4}
    results = findgf.transport(findgf.from_kwant(system, params), [-1.3, 0.45, 0.9], per_energy=["ldos"])
    assert results.transmission.max() > 0.5
    for energy, transmission, ldos in zip(results.energy, results.transmission, results.ldos, strict=True):
        matrix = kwant.smatrix(system, energy, params=params)
        for to, source in np.ndindex(transmission.shape):
            assert transmission[to, source] == pytest.approx(
                0 if to == source else matrix.transmission(to, source), abs=1e-9
            )
        assert np.allclose(ldos, kwant.ldos(system, energy, params=params), rtol=0, atol=1e-9)


def test_a_builder_is_refused():
    with pytest.raises(findgf.InputError, match="finalised"):
        findgf.from_kwant(graphene_dot())


def test_andreev_reflection_between_blocks_is_kwants():
    lattice, gap = kwant.lattice.square(norbs=2), 0.1

    def fill(builder, sites, onsite):
        builder[(lattice(*site) for site in sites)] = onsite
        builder[lattice.neighbors()] = -SPIN[3]
        return builder

    system = fill(kwant.Builder(), np.ndindex(4, 4), lambda site: (2.6 + (site.pos[0] == 1)) * SPIN[3])
    across = [(0, y) for y in range(4)]
    normal = kwant.Builder(kwant.TranslationalSymmetry((-1, 0)), conservation_law=-SPIN[3])
    system.attach_lead(fill(normal, across, 2.6 * SPIN[3]))
    system.attach_lead(fill(kwant.Builder(kwant.TranslationalSymmetry((1, 0))), across, 2.6 * SPIN[3] + gap * SPIN[1]))
    system = system.finalized()
    device = findgf.from_kwant(system, blocks=True)
    results = findgf.transport(device, [0.03, 0.17], observables=["transmission", "reflection"])
    assert results.lead_names == ["lead0.0", "lead0.1", "lead1"] and "spin_degeneracy = 1" in results.notes[0]
    for energy, transmission, reflection in zip(results.energy, results.transmission, results.reflection, strict=True):
        matrix = kwant.smatrix(system, energy)
        assert transmission[1, 0] == pytest.approx(matrix.transmission((0, 1), (0, 0)), abs=1e-9)
        assert reflection[0] == pytest.approx(matrix.transmission((0, 0), (0, 0)), abs=1e-9)
        assert min(transmission[1, 0], reflection[0]) > 0.01
    with pytest.raises(findgf.InputError, match="joins its blocks"):
        findgf.split_lead(device.leads[2], [np.eye(8)[:, 0::2], np.eye(8)[:, 1::2]])
