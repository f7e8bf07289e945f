"""findgf.kwant against Kwant's own functions."""

import findgf
import kwant
import numpy as np
import pytest
import tinyarray
from findgf import kwant as ours
from launch import run_on_three_ranks

pytestmark = pytest.mark.filterwarnings("ignore::kwant._common.KwantDeprecationWarning")


def random_system(seed):
    """Sites of one and of two orbitals, with every kind of value, and three leads. One has a singular hopping."""
    random = np.random.default_rng(seed)
    lattices = [kwant.lattice.square(norbs=n, name=str(n)) for n in (1, 2)]
    width, length = random.integers(2, 6), random.integers(4, 8)
    wide = lattices[seed % 2]

    def block(rows, cols, hermitian=False):
        values = random.normal(size=(rows, cols)) + 1j * (seed % 3 > 0) * random.normal(size=(rows, cols))
        return (values + values.conj().T) / 4 if hermitian else values

    def of_any_kind(values):
        return [
            values,
            tinyarray.array(values),
            values.item() if values.size == 1 else values.tolist(),
            None,
        ][random.integers(4)]

    def site(x, y):
        return wide(x, y) if x in (0, length - 1) else lattices[(x * y + seed) % 2](x, y)

    def onsite(values):
        return lambda site, field: field * values

    def hopping(values):
        return lambda to, source, flux: np.exp(1j * flux * to.pos[0]) * values

    builder = kwant.Builder()
    for x, y in np.ndindex(length, width):
        here = site(x, y)
        values = block(here.family.norbs, here.family.norbs, hermitian=True)
        builder[here] = onsite(values) if (value := of_any_kind(values)) is None else value
        for other in [site(x - 1, y)] * (x > 0) + [site(x, y - 1)] * (y > 0):
            values = block(here.family.norbs, other.family.norbs)
            builder[here, other] = hopping(values) if (value := of_any_kind(values)) is None else value
    for direction, rows in (-1, range(width)), (1, range(1)), (1, range(1, width)):
        lead = kwant.Builder(kwant.TranslationalSymmetry((direction, 0)))
        lead[(wide(0, y) for y in rows)] = onsite(block(wide.norbs, wide.norbs, hermitian=True))
        lead[wide.neighbors()] = np.eye(wide.norbs) + 0.2 * block(wide.norbs, wide.norbs)
        if direction < 0:
            lead[wide(0, 0), wide(1, 0)] = np.diag(np.arange(wide.norbs))
        builder.attach_lead(lead)
    return builder


def assert_as_kwant(system, energy, params, **options):
    """With the modes fixed, since their phases are a matter of rounding."""
    system = system.precalculate(energy, what="all", params=params)
    close = {"abs": 1e-8, "rel": 1e-8}
    for name, leads in ("smatrix", {}), ("smatrix", {"out_leads": [0, 2], "in_leads": [2]}), ("greens_function", {}):
        found = getattr(ours, name)(system, energy, params=params, **leads, **options)
        expected = getattr(kwant, name)(system, energy, params=params, **leads)
        assert type(found) is type(expected)
        assert found.data == pytest.approx(expected.data, **close)
        assert found.transmission(0, 2) == pytest.approx(expected.transmission(0, 2), **close)
    states = ours.wave_function(system, energy, params=params, **options)
    assert ours.ldos(system, energy, params=params, **options) == pytest.approx(
        kwant.ldos(system, energy, params=params), **close
    )
    expected = kwant.wave_function(system, energy, params=params)
    for lead in range(3):
        if system.leads[lead].modes(energy)[1].nmodes > 0:
            assert states(lead) == pytest.approx(expected(lead), **close)
        else:
            assert states(lead).shape == (0, states.num_orb)


@pytest.mark.parametrize("seed", range(24))
def test_all_four_are_kwants_as_the_parameters_change(seed):
    system = random_system(seed).finalized()
    for energy, field, flux in (0.3, 0, 0), (-0.9, 1, 0.4), (0.3, 0.5, 0), (9, 1, 1):
        assert_as_kwant(system, energy, {"field": field, "flux": flux})


def chain(onsite, hopping=-1, length=3):
    lattice = kwant.lattice.chain(norbs=1)
    builder, lead = kwant.Builder(), kwant.Builder(kwant.TranslationalSymmetry((-1,)))
    builder[map(lattice, range(length))] = lead[lattice(0)] = 0
    builder[lattice(1)] = onsite
    builder[lattice.neighbors()], lead[lattice.neighbors()] = hopping, -1
    builder.attach_lead(lead)
    builder.attach_lead(lead.reversed())
    return builder


def through(height):
    return pytest.approx(1 / (1 + height**2 / 4))


def test_no_change_meets_a_stale_matrix():
    hidden, array = [0.0], np.zeros((1, 1))
    by_closure, by_array, by_list = (chain(value).finalized() for value in (lambda site: hidden[0], array, 0))
    by_parameter = chain(lambda site, heights: heights[0]).finalized()
    params = {"heights": hidden}
    for height in 0.0, 1.0, 0.0, 2.0:
        hidden[0] = array[0, 0] = height
        by_list.onsites[1] = (height, None)
        for system in by_closure, by_array, by_list, by_parameter:
            assert ours.smatrix(system, params=params).transmission(1, 0) == through(height)
    solver = ours.Solver(by_parameter, params)
    hidden[0] = 5.0
    assert solver.smatrix(0).transmission(1, 0) == through(2)
    assert solver.greens_function(0).transmission(1, 0) == through(2)
    with pytest.raises(TypeError, match="heights"):
        ours.smatrix(by_parameter, params={"other": 1})


def test_what_cannot_change_is_worked_out_once(monkeypatch):
    ours.forget()
    analyses, evaluated = [], []
    compiled = findgf._core.Solver
    monkeypatch.setattr(findgf._core, "Solver", lambda *given: analyses.append(1) or compiled(*given))
    for height in 1, 2:
        system = chain(height).finalized()
        ours.smatrix(system, 0.1)
        with monkeypatch.context() as patch:
            patch.setattr(type(system), "hamiltonian", None)
            assert ours.smatrix(system.precalculate(0)).transmission(1, 0) == through(height)
    assert len(analyses) == 1
    solver = ours.Solver(chain(lambda site, height: evaluated.append(1) or height).finalized(), {"height": 1})
    count = len(evaluated)
    states = solver.wave_function(0)
    solver.ldos(0.5)
    assert abs(states(0)[0, 2]) ** 2 * 2 == through(1) and len(evaluated) == count


def test_a_lead_may_be_its_modes_or_its_self_energy():
    builder = chain(1.0)
    whole = builder.finalized()
    lead, interface = whole.leads[0], builder.leads[0].interface
    builder.leads[0] = kwant.builder.ModesLead(lambda energy, args: lead.modes(energy), interface, [])
    assert ours.smatrix(builder.finalized()).transmission(1, 0) == through(1)
    assert ours.greens_function(builder.finalized()).transmission(1, 0) == through(1)
    builder.leads[0] = kwant.builder.SelfEnergyLead(lambda energy, args: lead.selfenergy(energy), interface, [])
    system = builder.finalized()
    assert ours.greens_function(system).transmission(1, 0) == through(1)
    assert 1 - ours.smatrix(system).transmission(1, 1) == through(1)
    with pytest.raises(ValueError, match="[Ii]nsufficient"):
        ours.smatrix(system).transmission(0, 1)
    with pytest.raises(NotImplementedError, match="lead 0 has only a self-energy"):
        ours.ldos(system)


def test_a_solver_refuses_a_lead_that_has_changed():
    builder, level = chain(1), [0.0]
    builder.leads[0].builder[next(iter(builder.leads[0].builder.sites()))] = lambda site: level[0]
    solver = ours.Solver(builder.finalized())
    assert solver.smatrix().transmission(1, 0) == through(1)
    level[0] = 0.5
    with pytest.raises(findgf.InputError, match="a lead has changed"):
        solver.smatrix()


def test_a_bound_state_at_the_energy_leaves_the_results_alone():
    builder = chain(1)
    builder[kwant.lattice.chain(norbs=1, name="apart")(1)] = 0
    system = builder.finalized()
    with pytest.warns(RuntimeWarning, match="bound state"):
        assert ours.smatrix(system).transmission(1, 0) == through(1)
        assert ours.ldos(system).sum() == pytest.approx(kwant.ldos(chain(1).finalized()).sum())


def test_bad_input_is_named():
    absorbing = chain(-0.5j).finalized()
    for words, call in [
        ("not Hermitian", lambda: ours.smatrix(absorbing)),
        (r"NaN .* sites\[1\]", lambda: ours.smatrix(chain(np.nan).finalized())),
        ("sorted", lambda: ours.smatrix(absorbing, in_leads=[1, 0])),
        ("some of", lambda: ours.greens_function(absorbing, out_leads=[2])),
        ("one finite number", lambda: ours.ldos(absorbing, [0, 1])),
    ]:
        with pytest.raises(findgf.InputError, match=words):
            call()
    with pytest.raises(TypeError, match="finalised"):
        ours.smatrix(chain(0))
    assert ours.smatrix(absorbing, check_hermiticity=False).transmission(1, 0) == pytest.approx(0.64)


def test_on_ranks():
    run_on_three_ranks(__file__)


if __name__ == "__main__":
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    for comm in world, world.Split(world.rank % 2):
        for seed in range(4):
            for field in 0, 1:
                params = {"field": field, "flux": 0.3}
                assert_as_kwant(random_system(seed).finalized(), 0.2, params, comm=comm, threads=1 + field)
    with pytest.raises(findgf.InputError, match="different Hamiltonians"):
        ours.smatrix(chain(1 + world.rank).finalized(), comm=world)
    with pytest.raises(kwant.UserCodeError if world.rank == 1 else findgf.Error):
        ours.smatrix(chain(lambda site: 1 / (world.rank - 1)).finalized(), comm=world)
    assert ours.smatrix(chain(2).finalized(), comm=world).transmission(1, 0) == through(2)
