import json
import time

import h5py
import numpy as np
import scipy.io
import scipy.sparse as sp

PATIENCE = 120  # seconds


def test_a_solve_across_three_hosts_is_the_dense_inverse(hosts, tmp_path):
    line = sp.diags([1.0, 0.3, 1.0], [-1, 0, 1], shape=(30, 30))
    a = sp.kronsum(line, line) + 0.1j * sp.eye(900)
    sigma = sp.diags(1j * np.linspace(1, 2, 900))
    for name, matrix in ("A", a), ("S", sigma):
        scipy.io.mmwrite(str(tmp_path / f"{name}.mtx"), matrix, precision=17)
    words = "solve A.mtx --sigma-lesser S.mtx --shared-front 8 --output out"
    assert hosts.start(3, tmp_path, *words.split()).wait(PATIENCE) == 0
    g = np.linalg.inv(a.toarray())
    for name, expected in ("gr", g), ("gless", g @ sigma @ g.conj().T):
        found = scipy.io.mmread(str(tmp_path / f"out/{name}.mtx"))
        assert found.nnz == a.nnz
        assert abs(found.data - expected[found.row, found.col]).max() < 1e-11 * abs(expected).max()
    assert json.loads((tmp_path / "out/report.json").read_text())["ranks"] == 6
    # At the least, a host's third of the results has gone to the first.
    assert min(hosts.bytes_sent(host) for host in (2, 3)) > 2 * 16 * a.nnz / 3


def test_a_sweep_that_loses_a_host_ends_and_resumes_on_the_others(hosts, tmp_path):
    width, count = 30, 600
    grid = f"[grid]\nshape = [60, {width}]\nspacing = 1\neffective_mass = 0.067\n"
    energies = f"[energy]\nmin = 0.01\nmax = 0.4\ncount = {count}\n"
    (tmp_path / "device.toml").write_text(grid + "[[lead]]\nmu = 0.2\n[[lead]]\nmu = 0.1\n" + energies)
    sweep = hosts.start(3, tmp_path, "transport", "device.toml", "--output", "out")
    saved = tmp_path / "out/checkpoint/1-5.energies"  # by the last rank
    deadline = time.monotonic() + PATIENCE
    while sweep.poll() is None and not (saved.exists() and saved.stat().st_size > 300_000):
        assert time.monotonic() < deadline
        time.sleep(0.002)
    hosts.switch_off(3)
    assert sweep.wait(PATIENCE) != 0
    assert not (tmp_path / "out/results.h5").exists()
    for host in (1, 2):  # as a batch system would
        hosts.switch_off(host)

    assert hosts.start(2, tmp_path, "transport", "device.toml", "--output", "out", "--resume").wait(PATIENCE) == 0
    assert 3 < json.loads((tmp_path / "out/report.json").read_text())["energies_resumed"] < count
    hopping = 0.0380998 / 0.067
    thresholds = 2 * hopping * (1 - np.cos(np.pi * np.arange(1, width + 1) / (width + 1)))
    with h5py.File(tmp_path / "out/results.h5") as file:
        channels = np.searchsorted(thresholds, file["energy"][:])
        assert abs(file["transmission"][:, 1, 0] - channels).max() < 1e-8
