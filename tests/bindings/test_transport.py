import dataclasses
import os
import signal
import threading

import findgf
import numpy as np
import pytest
from findgf.plot import plot_folder


def impurity(strength):
    leads = [findgf.Lead([[0]], [[-1]], [[-1]], mu=mu) for mu in (0.1, 0.0)]
    return findgf.Device([[strength]], leads)


def test_arrays_give_the_closed_form():
    results = findgf.transport(impurity(0.8), [1.0, -0.5], per_energy=["ldos"])
    squares = 4 - results.energy**2
    assert np.allclose(results.transmission[:, 1, 0], squares / (squares + 0.64), rtol=1e-13)
    assert np.allclose(results.ldos[:, 0], np.sqrt(squares) / (squares + 0.64) / np.pi, rtol=1e-13)
    assert results.spectral_density is None


def test_a_calculator_finds_a_self_consistent_level():
    with findgf.Calculator(impurity(0.0), integration=1e-8) as calculator:
        calculator.set_chemical_potentials([0.0, 0.0])
        potential = 0.0
        for _ in range(30):
            calculator.set_potential([potential])
            results = calculator.evaluate()
            potential = 0.5 * results.density[0]
    anew = findgf.transport(findgf.Device([[potential]], [findgf.Lead([[0]], [[-1]], [[-1]])] * 2))
    assert anew.density[0] == pytest.approx(2 * potential, rel=1e-5)
    # The closed form at 0 K, which 300 K hardly changes.
    assert anew.density[0] == pytest.approx(1 - potential / np.hypot(2, potential), rel=1e-3)
    assert results.integration.error < 1e-8
    assert results.integration.current_spectrum.shape == (len(results.integration.energy), 2)
    with pytest.raises(findgf.InputError, match="closed"):
        calculator.evaluate()


def test_errors_name_the_cause():
    with pytest.raises(findgf.InputError, match="not Hermitian"):
        findgf.transport(impurity(1j), [0])
    with pytest.raises(findgf.InputError, match="curent"):
        findgf.transport(impurity(1), [0], observables=["curent"])
    with pytest.raises(findgf.InputError, match="absent.toml"):
        findgf.transport("absent.toml")


def test_ctrl_c_stops_a_sweep_that_then_resumes(tmp_path):
    grid = "[grid]\nshape = [60, 30]\nspacing = 1\neffective_mass = 0.067\n[[lead]]\nmu = 0.2\n[[lead]]\nmu = 0.1\n"
    (tmp_path / "d.toml").write_text(grid + "[energy]\nmin = 0.01\nmax = 0.4\ncount = 200\n")
    checkpoint = tmp_path / "checkpoint/1-0.energies"
    over = threading.Event()

    def interrupt():
        while not over.wait(0.002):
            if checkpoint.exists() and checkpoint.stat().st_size > 100_000:
                os.kill(os.getpid(), signal.SIGINT)
                return

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            findgf.transport(tmp_path / "d.toml", output=tmp_path)
    finally:
        over.set()
        signal.signal(signal.SIGINT, before)
    reported = []
    results = findgf.transport(
        tmp_path / "d.toml", output=tmp_path, resume=True, progress=lambda done, _: reported.append(done)
    )
    assert 0 < results.energies_resumed == reported[0] < reported[-1] == 200
    assert np.allclose(results.transmission, np.round(results.transmission), atol=1e-9)
    assert len(plot_folder(tmp_path)) == 3


def test_a_saved_device_gives_the_same(tmp_path):
    def sheet(onsite):
        return {0: onsite, 1: [[-0.4j]], (-1, 0): [[0.4j]]}

    leads = [
        findgf.Lead(sheet([[0]]), [[-1]], [[-1]], mu, name=name) for mu, name in ((0.1, 'a"\\\n'), ([0, 0.2], "µ"))
    ]
    device = findgf.Device(findgf.Spin(sheet([[0.5]]), sheet([[0]])), leads, positions=[[0, 1]])
    settings = {"kpoints": findgf.KPoints([0.1, 0.3], [1, 3]), "eigenvalues": 1, "integration": 1e-4}
    direct = findgf.transport(device, [0.2], **settings)
    speeds = 4 - (0.2 - 0.8 * np.sin(2 * np.pi * np.array([0.1, 0.3]))) ** 2
    assert direct.transmission_spin[1, :, 0, 1, 0] == pytest.approx([(speeds / (speeds + 0.25)) @ [0.25, 0.75], 1])
    saved = findgf.transport(findgf.save_device(device, tmp_path, [0.2], **settings))
    assert saved.lead_names == direct.lead_names and saved.mu.tolist() == [[0.1, 0], [0.1, 0.2]]
    for name in ("transmission_spin", "transmission_eigenvalues", "density", "current"):
        assert np.allclose(getattr(saved, name), getattr(direct, name), rtol=1e-12, atol=0)


def test_a_grid_with_electrostatics_and_phonons(tmp_path):
    grid = findgf.Grid([16], 1, free_dimensions=2, valleys=[findgf.Valley([0.3, 0.2, 0.2], 2)], mu=(0, -0.02))
    poisson = findgf.Poisson(11.7, np.full(16, 3e19), [findgf.Region(x=(7, 8), doping=0)], tolerance=1e-4)
    ballistic = findgf.transport(grid, poisson=poisson)
    settings = {"poisson": poisson, "phonons": [findgf.Phonon(0.04, 2e-2)], "born_tolerance": 1e-4}
    scattered = findgf.transport(findgf.save_device(grid, tmp_path, **settings))
    for results in (ballistic, scattered):
        assert results.poisson.converged and results.density.sum() == pytest.approx(14 * 0.03, rel=5e-3)
    assert 0.5 < scattered.current[0] / ballistic.current[0] < 0.97 and scattered.lattice_power.sum() > 0


def test_electrostatics_of_ones_own():
    device = findgf.Device([[0.0]], [findgf.Lead([[0]], [[-1]], [[-0.5]])])

    def pinned(density, potential, voltages, mu):
        return potential + density - voltages["filling"]

    # The lead moves with the one orbital, so that the whole band is filled as the gate says.
    poisson = findgf.Poisson(gates=[findgf.Gate("filling", [1.0, 1.3])], electrostatics=pinned)
    assert findgf.transport(device, poisson=poisson).density[:, 0] == pytest.approx([1.0, 1.3], abs=1e-5)
    with pytest.raises(KeyError, match="filling"):
        findgf.transport(device, poisson=findgf.Poisson(electrostatics=pinned))


def test_the_results_have_each_declared_dataset():
    assert set(findgf._core.datasets()) <= {field.name for field in dataclasses.fields(findgf.TransportResults)}


def test_heat_and_warnings_with_their_codes():
    leads = [findgf.Lead([[0]], [[-1]], [[-1]], mu=mu) for mu in (0.0, [0.1, -0.2])]
    results = findgf.transport(
        findgf.Device([[0.0]], leads), observables=["heat_current", "thermoelectric", "shot_noise"]
    )
    assert results.heat_current == pytest.approx(-3.874045865e-5 * np.array([[0.01] * 2, [0.04] * 2]), rel=1e-6)
    assert results.bias_points[1].thermal_conductance == pytest.approx(2 * 9.464e-13 * 300, rel=1e-3)
    assert results.warning_codes == ["unavailable"] and "shot_noise" in results.warnings[0]


def test_the_commands_options(tmp_path):
    grid = findgf.Grid([100, 24], 1, 0.067)
    plain = findgf.transport(grid, [0.2])
    other = findgf.transport(findgf.save_device(grid, tmp_path, [0.2]), method="rgf", kernels="blas", in_shares=True)
    assert other.dos == pytest.approx(plain.dos, rel=1e-10)
    with pytest.raises(findgf.Error, match="would fit") as refusal:
        findgf.transport(grid, [0.2], memory_limit=600_000)
    assert refusal.value.status == 4
    for name, value in ("method", "fast"), ("memory_limit", "1GB"), ("memory_limit", -1), ("shared_front", 1.5):
        with pytest.raises(findgf.InputError, match=name):
            findgf.transport(grid, [0.2], **{name: value})
    with pytest.raises(findgf.InputError, match="nearest is 'integration'"):
        findgf.save_device(grid, tmp_path, integraton=1e-3)


def test_a_split_lead_keeps_its_spins_and_cells():
    def doubled(value):
        return value * np.eye(2)

    h00 = findgf.Spin({0: doubled(0.5), 1: doubled(-0.1), -1: doubled(-0.1)}, doubled(0.0) + [[0, 1], [1, 0]])
    lead = findgf.Lead(h00, doubled(-1), doubled(-1j), name="in")
    even, odd = findgf.split_lead(lead, [np.array([[1], [sign]]) / 2**0.5 for sign in (1, -1)])
    assert (even.name, odd.name, odd.s00) == ("in.0", "in.1", None)
    assert odd.h00.up[-1].toarray() == pytest.approx(-0.1) and odd.h00.down.toarray() == pytest.approx(-1)
    assert odd.coupling.toarray().ravel() == pytest.approx([-(0.5**0.5) * 1j, 0.5**0.5 * 1j])
    with pytest.raises(findgf.InputError, match="joins its blocks"):
        findgf.split_lead(lead, [[[1], [0]], [[0], [1]]])
