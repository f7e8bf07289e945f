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
