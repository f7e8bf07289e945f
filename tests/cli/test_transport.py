import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
LEADS = "[[lead]]\nname = '=1+1, \"in\" $x'\nmu = 0.2\n[[lead]]\nmu = 0.1\n"


def write_device(folder, shape, count, more=""):
    grid = f"[grid]\nshape = {shape}\nspacing = 1\neffective_mass = 0.067\n{more}\n"
    sweep = f"[energy]\nmin = 0.01\nmax = 0.4\ncount = {count}\n[output]\nper_energy = ['ldos']\n"
    (folder / "device.toml").write_text(grid + LEADS + sweep)


def datasets(folder):
    with h5py.File(folder / "results.h5") as file:
        names = ["transmission", "dos", "density", "current", "ldos", "bond_current/value"]
        names += [
            name
            for name in ("density_matrix", "energy_density_matrix", "lead_ldos", "link_transmission")
            if name in file
        ]
        assert all(file[name].attrs["units"] for name in names)
        return [file[name][:] for name in names]


def assert_same(folder, other):
    for found, expected in zip(datasets(folder), datasets(other), strict=True):
        assert abs(found - expected).max() < 1e-10 * abs(expected).max()


def plot(folder):
    search = {"PYTHONPATH": str(ROOT / "src/bindings/python/findgf")}
    subprocess.run([sys.executable, "-m", "plot", folder], env=os.environ | search, check=True)
    return {path.stem for path in folder.glob("*.png")}


def resumed(folder):
    return json.loads((folder / "report.json").read_text())["energies_resumed"]


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_sweep_resumes_on_other_ranks(findgf, tmp_path, how):
    write_device(tmp_path, [60, 30], 200)
    checkpoint = tmp_path / "out/checkpoint/1-0.energies"
    with subprocess.Popen(findgf.words("transport", "device.toml", "--output", "out"), cwd=tmp_path) as process:
        while process.poll() is None and not (checkpoint.exists() and checkpoint.stat().st_size > 300_000):
            time.sleep(0.002)
        process.send_signal(how)
    assert not (tmp_path / "out/results.h5").exists()
    findgf("transport", "device.toml", "--output", "out", "--resume", ranks=3)
    findgf("transport", "device.toml", "--output", "whole", ranks=2)
    assert 3 < resumed(tmp_path / "out") < 200
    assert_same(tmp_path / "out", tmp_path / "whole")


@pytest.mark.parametrize("saved", [["state-2"], ["checkpoint-4"], []])
def test_the_batch_script_goes_on_if_anything_was_saved(tmp_path, saved):
    """A stand-in for the launcher saves so much, and then finds that the time is up."""
    copies = "".join(f"cp -r '{ROOT}/tests/data/{name}/checkpoint' out\n" for name in saved)
    for name, text in ("launch", f"{copies}kill -USR1 $PPID\nexec sleep 60"), ("scontrol", 'echo "$@" >asked'):
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    slurm = {"LAUNCHER": "launch", "SLURM_JOB_ID": "7", "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    script = ["bash", ROOT / "jobs/slurm/sweep.sbatch", "device.toml", "out"]
    done = subprocess.run(script, cwd=tmp_path, env=os.environ | slurm, capture_output=True, text=True, timeout=30)
    if saved:
        assert (tmp_path / "asked").read_text() == "requeue 7\n"
    else:
        assert "Nothing was saved" in done.stderr
        assert not (tmp_path / "asked").exists()


def test_a_sweep_that_is_interrupted_on_threads_resumes(findgf, tmp_path):
    write_device(tmp_path, [60, 30], 400)
    checkpoint = tmp_path / "out/checkpoint/1-0.energies"
    words = findgf.words("transport", "device.toml", "--output", "out", "--threads", 3)
    with subprocess.Popen(words, cwd=tmp_path) as process:
        while process.poll() is None and not (checkpoint.exists() and checkpoint.stat().st_size > 300_000):
            time.sleep(0.002)
        process.send_signal(signal.SIGTERM)
    done = findgf("transport", "device.toml", "--output", "out", "--resume", "--threads", 200, ranks=2)
    assert done.stdout.count("note: a rank has 200 threads") == 1
    findgf("transport", "device.toml", "--output", "whole", "--threads", 1)
    assert 3 < resumed(tmp_path / "out") < 400
    assert_same(tmp_path / "out", tmp_path / "whole")


def test_a_second_run_stays_out_of_a_live_runs_folder(findgf, tmp_path):
    write_device(tmp_path, [60, 30], 400)
    with subprocess.Popen(findgf.words("transport", "device.toml", "--output", "out"), cwd=tmp_path) as process:
        while process.poll() is None and not (tmp_path / "out/checkpoint/1-0.energies").exists():
            time.sleep(0.002)
        process.send_signal(signal.SIGSTOP)
        try:
            assert "another run is writing" in findgf("transport", "device.toml", "--output", "out", status=2).stderr
        finally:
            process.send_signal(signal.SIGCONT)
    assert process.returncode == 0
    assert len(datasets(tmp_path / "out")[1]) == 400


@pytest.mark.parametrize(
    ("shape", "words"),
    [([20000, 50], "ranks with that much each would fit"), ([600, 600, 600], "More ranks would not help")],
)
def test_a_device_that_cannot_fit_is_refused_within_the_limit(findgf, tmp_path, shape, words):
    write_device(tmp_path, shape, 2)
    arguments = findgf.words("transport", "device.toml", "--output", "out", "--memory-limit", 0.25)
    peak = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:]); print(r.getrusage(r.RUSAGE_CHILDREN)[2])"
    done = subprocess.run([sys.executable, "-c", peak, *arguments], cwd=tmp_path, capture_output=True, text=True)
    assert words in done.stderr
    assert int(done.stdout) < 250_000


def test_a_full_disk_loses_nothing(findgf, tmp_path):
    write_device(tmp_path, [60, 30], 200)
    # PMIx's own files would meet the limit first.
    limited = "export PMIX_MCA_gds=hash; ulimit -f 5000"
    assert "cannot write" in findgf("transport", "device.toml", "--output", "out", status=1, before=limited).stderr
    findgf("transport", "device.toml", "--output", "out", "--resume")
    findgf("transport", "device.toml", "--output", "whole")
    assert 50 < resumed(tmp_path / "out") < 200
    assert_same(tmp_path / "out", tmp_path / "whole")


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5, 6])
def test_a_checkpoint_of_each_format_still_opens(findgf, tmp_path, version):
    shutil.copytree(ROOT / f"tests/data/checkpoint-{version}", tmp_path / "out")
    findgf("transport", "out/device.toml", "--output", "out", "--resume")
    findgf("transport", "out/device.toml", "--output", "whole")
    assert resumed(tmp_path / "out") == 3
    assert_same(tmp_path / "out", tmp_path / "whole")


def test_an_old_integration_needs_no_new_point(findgf, tmp_path):
    shutil.copytree(ROOT / "tests/data/checkpoint-2-integration", tmp_path / "out")
    assert "cannot vouch" in findgf("transport", "out/device.toml", "--output", "out", "--resume").stdout
    report = json.loads((tmp_path / "out/report.json").read_text())
    with h5py.File(tmp_path / "out/results.h5") as file:
        assert report["energies_resumed"] == len(file["integration/energy"]) + len(file["integration/contour"])
    assert report["current"][0] == pytest.approx(2 * 3.874045865e-5 * 0.1, rel=1e-10)


def test_an_old_sweep_keeps_its_finished_biases(findgf, tmp_path):
    shutil.copytree(ROOT / "tests/data/state-1-sweep", tmp_path / "out")
    assert "cannot vouch" in findgf("transport", "out/device.toml", "--output", "out", "--resume").stdout
    assert not list(tmp_path.glob("out/checkpoint/*.energies"))
    (tmp_path / "more.toml").write_text(
        (tmp_path / "out/device.toml").read_text().replace("[0.1, 0.15]", "[0.1, 0, 0.15]")
    )
    findgf("transport", "more.toml", "--output", "out", "--resume", ranks=2)
    assert "cannot vouch" not in findgf("transport", "more.toml", "--output", "whole").stdout
    with h5py.File(tmp_path / "out/results.h5") as file, h5py.File(tmp_path / "whole/results.h5") as other:
        for name in ("transmission", "current", "density", "bond_current/value"):
            assert np.allclose(file[name][:], other[name][:], rtol=1e-10, atol=0)


def test_a_sweep_lists_its_heat(findgf, tmp_path):
    chain = (
        "[grid]\nshape = [2]\nspacing = 1\neffective_mass = 0.0380998212\n[[lead]]\nmu = 2\n[[lead]]\nmu = [2.1, 1.8]\n"
    )
    (tmp_path / "device.toml").write_text(chain + "[output]\nobservables = ['heat_current', 'thermoelectric']\n")
    assert "heat from 'lead0' (W), thermopower" in findgf("transport", "device.toml", "--output", "out").stdout
    rows = list(csv.DictReader((tmp_path / "out/iv.csv").read_text().splitlines()))
    assert [float(row["heat lead1 (W)"]) for row in rows] == pytest.approx([-3.874045865e-7, -1.549618346e-6], rel=1e-6)
    assert float(rows[0]["thermal conductance (W/K)"]) == pytest.approx(2 * 9.464e-13 * 300, rel=1e-3)


def test_a_lead_is_split_and_the_device_saved(findgf, tmp_path):
    for name, sign in ("even", 1), ("odd", -1):
        (tmp_path / f"{name}.mtx").write_text(
            f"%%MatrixMarket matrix array real general\n2 1\n{0.5**0.5}\n{sign * 0.5**0.5}\n"
        )
    leads = "[[lead]]\nmu = 0\nblocks = ['even.mtx', 'odd.mtx']\n[[lead]]\nmu = 0\n[energy]\nvalues = [2, 4]\n"
    (tmp_path / "device.toml").write_text(
        "[grid]\nshape = [3, 2]\nspacing = 1\neffective_mass = 0.0380998212\n" + leads
    )
    assert "another folder" in findgf("save", "device.toml", "--output", ".", status=2).stderr
    findgf("save", "device.toml", "--output", "saved", ranks=2)
    for file in ("device.toml", "saved/device.toml"):
        findgf("transport", file, "--output", "out", ranks=2)
        with h5py.File(tmp_path / "out/results.h5") as results:
            assert results["lead_names"].asstr()[:].tolist() == ["lead0.0", "lead0.1", "lead1"]
            assert np.allclose(results["transmission"][:, 2, :2], [[1, 0], [1, 1]], rtol=0, atol=1e-12)


@pytest.mark.parametrize("version", [1, 2])
def test_the_loops_states_of_each_format_still_open(findgf, tmp_path, version):
    shutil.copytree(ROOT / f"tests/data/state-{version}", tmp_path / "out")
    done = findgf("transport", "out/device.toml", "--output", "out", "--resume")
    assert ("cannot vouch" in done.stdout) == (version == 1)
    findgf("transport", "out/device.toml", "--output", "whole")
    reports = [json.loads((tmp_path / name / "report.json").read_text()) for name in ("out", "whole")]
    # The first point had finished, and the second has only its potential and its diagonals.
    for stored, fresh in zip(*(report["bias_points"] for report in reports), strict=True):
        assert stored["poisson"]["iterations_resumed"] > 0 and stored["born"]["iterations_resumed"] > 0
        assert stored["current"] == pytest.approx(fresh["current"], rel=1e-4)


def test_stored_ladders_still_open(findgf, tmp_path):
    """As points, as states, and as the state that an even grid of an earlier release has left."""
    for name in ("checkpoint-4-ladders", "state-2-ladders", "state-2-chosen-grid"):
        shutil.copytree(ROOT / "tests/data" / name, tmp_path / name)
        findgf("transport", f"{name}/device.toml", "--output", name, "--resume")
        findgf("transport", f"{name}/device.toml", "--output", "whole")
        stored, fresh = (json.loads((tmp_path / out / "report.json").read_text()) for out in (name, "whole"))
        assert (stored["energies_resumed"] if "checkpoint" in name else stored["born"]["iterations_resumed"]) > 0
        assert stored["current"] == pytest.approx(fresh["current"], rel=1e-5)


def test_a_transistor_with_phonons_converges_and_loses_current(findgf, tmp_path):
    text = re.sub(r"voltage = .*", "voltage = 0.4", (ROOT / "examples/devices/small-transistor.toml").read_text())
    text = text.replace("tolerance = 1e-4", "tolerance = 2e-2")
    phonons = "[[phonon]]\nenergy = 0.06\nstrength = 0.02\n[born]\ntolerance = 1e-4\n"
    reports = []
    for more in ("", phonons):
        (tmp_path / "device.toml").write_text(text + more)
        findgf("transport", "device.toml", "--output", "out")
        reports.append(json.loads((tmp_path / "out/report.json").read_text()))
    ballistic, scattered = reports
    assert scattered["poisson"]["iterations"] <= 15
    assert 0.8 < scattered["current"][0] / ballistic["current"][0] < 0.99


def test_potentials_from_numpy(findgf, tmp_path):
    potential = np.random.default_rng(1).integers(0, 64, (4, 3, 2)) / 256
    np.savetxt(tmp_path / "u.csv", potential.reshape(4, 6), delimiter=",")
    np.save(tmp_path / "c.npy", potential)
    np.save(tmp_path / "f.npy", np.asfortranarray(potential, dtype=">f4"))
    for name in ("u.csv", "c.npy", "f.npy"):
        write_device(tmp_path, [4, 3, 2], 9, f"potential = '{name}'")
        (tmp_path / "device.toml").write_text((tmp_path / "device.toml").read_text().replace("0.067", "1.0"))
        findgf("transport", "device.toml", "--output", name[0])
        assert_same(tmp_path / name[0], tmp_path / "u")


def test_names_stay_text_in_the_table_and_the_pictures(findgf, tmp_path):
    write_device(tmp_path, [6, 5], 4)
    findgf("transport", "device.toml", "--output", "out")
    heading, *rows = csv.reader((tmp_path / "out/transmission.csv").read_text().splitlines())
    assert heading == ["energy_eV", 'T lead1 -> =1+1, "in" $x', 'T =1+1, "in" $x -> lead1']
    assert np.array_equal(np.array(rows, dtype=float)[:, 2], datasets(tmp_path / "out")[0][:, 1, 0])
    plot(tmp_path / "out")
    assert {path.stem for path in (tmp_path / "out").glob("*.png")} == {"spectrum", "density", "current", "ldos"}


def test_a_killed_integration_resumes_and_is_drawn(findgf, tmp_path):
    (tmp_path / "device.toml").write_text("[grid]\nshape = [60, 12]\nspacing = 1\neffective_mass = 0.067\n" + LEADS)
    checkpoint = tmp_path / "out/checkpoint/1-0.energies"
    with subprocess.Popen(findgf.words("transport", "device.toml", "--output", "out"), cwd=tmp_path) as process:
        while process.poll() is None and not (checkpoint.exists() and checkpoint.stat().st_size > 300_000):
            time.sleep(0.002)
        process.kill()
    assert "linear, at 300 K" in findgf("transport", "device.toml", "--output", "out", "--resume", ranks=3).stdout
    findgf("transport", "device.toml", "--output", "whole")
    again, whole = (json.loads((tmp_path / name / "report.json").read_text()) for name in ("out", "whole"))
    assert 3 < again["energies_resumed"] < again["integration"]["points"] == whole["integration"]["points"]
    assert again["current"] == pytest.approx(whole["current"], rel=1e-11)
    assert again["integration"]["error"] < 1e-5
    plot(tmp_path / "out")
    assert {path.stem for path in (tmp_path / "out").glob("*.png")} == {"integration", "density", "current"}


def test_the_example_devices_conserve_current(findgf, tmp_path):
    subprocess.run([sys.executable, ROOT / "examples/devices/make_devices.py", tmp_path], check=True)
    for name in ("graphene-ribbon", "hall-bar", "resonant-diode"):
        findgf("transport", f"{name}/device.toml", "--output", name, ranks=2)
        assert json.loads((tmp_path / name / "report.json").read_text())["conservation_error"] < 1e-8


SHEET = """one orbital on a square lattice
1
5
1 1 1 1 1
""" + "".join(f"{x} 0 {z} 1 1 {-abs(x) - 0.5 * abs(z)} 0\n" for x, z in ((-1, 0), (0, -1), (0, 0), (0, 1), (1, 0)))


def test_a_wannier_sheet_is_repeated_across_and_holds_a_barrier(findgf, tmp_path):
    (tmp_path / "sheet_hr.dat").write_text(SHEET)
    (tmp_path / "u.txt").write_text("0\n0.7\n0\n")
    wire = "[wannier90]\nfile = 'sheet_hr.dat'\ndirection = 1\ncells = 3\npotential = 'u.txt'\n"
    rest = LEADS + "[energy]\nvalues = [-1.6, 0.3]\n[output]\nobservables = ['transmission', 'transmission_k']\n"
    (tmp_path / "device.toml").write_text(wire + rest)
    assert "k = (0, 0) alone" in findgf("transport", "device.toml", "--output", "out").stdout
    (tmp_path / "device.toml").write_text(
        wire + "repeat = [1, 3]\n[kpoints]\nmesh = [1, 4]\n" + rest + "eigenvalues = 2\n"
    )
    findgf("transport", "device.toml", "--output", "out", ranks=2)
    along = np.array([[-1.6], [0.3]]) + np.cos(2 * np.pi * (np.arange(12) + 0.5) / 12)
    speeds = np.maximum(4 - along**2, 0)
    with h5py.File(tmp_path / "out/results.h5") as file:
        assert np.allclose(file["transmission"][:, 1, 0], (speeds / (speeds + 0.49)).sum(axis=1) / 4, rtol=1e-10)
    assert {"channels", "kpoints"} <= plot(tmp_path / "out")


TRANSISTOR = """[grid]
shape = [30, 3]
spacing = 1
effective_mass = 0.3
free_dimensions = 1
[poisson]
permittivity = 11.7
doping = 'doping.txt'
max_iterations = {}
[[gate]]
name = '=g, "1" $'
x = [10, 19]
y = [0, 0]
voltage = [-0.2, 0.0, 0.1]
[[lead]]
mu = 0
[[lead]]
mu = [-0.05, -0.1]
[integration]
tolerance = 1e-3
"""


def test_a_killed_transistor_resumes_and_gives_its_curve(findgf, tmp_path):
    np.savetxt(tmp_path / "doping.txt", np.outer(abs(np.arange(30) - 14.5) > 5, [5e19] * 3))
    (tmp_path / "device.toml").write_text(TRANSISTOR.format(40))
    with subprocess.Popen(findgf.words("transport", "device.toml", "--output", "out"), cwd=tmp_path) as process:
        while process.poll() is None and len(list(tmp_path.glob("out/checkpoint/*-potential.state"))) < 3:
            time.sleep(0.002)
        process.kill()
    assert "subthreshold swing" in findgf("transport", "device.toml", "--output", "out", "--resume", ranks=3).stdout
    findgf("transport", "device.toml", "--output", "whole")
    points = json.loads((tmp_path / "out/report.json").read_text())["bias_points"]
    assert points[1]["poisson"]["iterations_resumed"] == points[1]["poisson"]["iterations"]
    assert points[2]["poisson"]["iterations_resumed"] > 0
    (heading, *rows), (_, *whole) = (
        csv.reader((tmp_path / n / "iv.csv").read_text().splitlines()) for n in ("out", "whole")
    )
    assert heading[0] == 'voltage =g, "1" $ (V)' and heading[3] == "current lead0 (A/nm)"
    assert np.allclose(np.array(rows, float)[:, :5], np.array(whole, float)[:, :5], rtol=3e-3, atol=0)
    with h5py.File(tmp_path / "out/results.h5") as file, h5py.File(tmp_path / "whole/results.h5") as other:
        assert file["potential"].shape == (6, 90) and file["converged"][:].all()
        assert abs(file["potential"][:] - other["potential"][:]).max() < 1e-4
    assert {"iv", "bands", "potential", "density"} <= plot(tmp_path / "out")

    (tmp_path / "device.toml").write_text(TRANSISTOR.format("1\ntolerance = 1e-9"))
    done = subprocess.run(findgf.words("transport", "device.toml", "-o", "few"), cwd=tmp_path, capture_output=True)
    assert done.returncode == 3 and b"raise poisson.max_iterations" in done.stderr
    assert (tmp_path / "few/iv.csv").read_text().splitlines()[1].endswith(",0")


def test_phonons_under_a_swept_bias_share_one_grid(findgf, tmp_path):
    grid = "[grid]\nshape = [6]\nspacing = 1\neffective_mass = 0.2\n[[phonon]]\nenergy = 0.03\nstrength = 2e-4\n"
    for name, mu in (("out", "[0.3, 0.0]"), ("one", "0.0")):
        (tmp_path / "device.toml").write_text(grid + f"[[lead]]\nmu = 0.1\n[[lead]]\nmu = {mu}\n")
        assert not findgf("transport", "device.toml", "--output", name, ranks=2).stderr
    with h5py.File(tmp_path / "out/results.h5") as swept, h5py.File(tmp_path / "one/results.h5") as one:
        shared = np.isin(swept["energy"][:], one["energy"][:])
        assert 0 < shared.sum() < len(shared)
        assert np.allclose(swept["current_profile"][1][shared], one["current_profile"][:], rtol=1e-9, atol=0)
    assert {"iv", "bands", "lattice_power"} <= plot(tmp_path / "out")
