"""The parts of speed.py that time whole devices in real space and in modes."""

import argparse
import os
import re
import statistics
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
from device_speed import points_of, timed
from harness import BUILD, Rows, in_python, median_ratio, require, table
from transport_speed import EXAMPLES


def apart(folder: Path, other: Path) -> float:
    """The worst bias point's density or current, relative to its own largest entry."""
    with h5py.File(folder / "results.h5") as ours, h5py.File(other / "results.h5") as theirs:
        pairs = [(ours[name][:], theirs[name][:]) for name in ("density", "current")]
    return float(max((abs(a - b).max(axis=-1) / abs(b).max(axis=-1)).max() for a, b in pairs))


def modes(options: argparse.Namespace, folder: Path) -> None:
    x, y, z = np.meshgrid(range(60), range(14), range(14), indexing="ij")
    barrier = np.exp(-(((x - 28) / 8) ** 2)) * (0.12 + ((y - 5) ** 2 + (z - 7) ** 2) / 800)
    np.savetxt(folder / "wire.txt", (barrier - 0.1 / (1 + np.exp((30 - x) / 4))).reshape(60, -1))
    wire = "[grid]\nshape = [60, 14, 14]\nspacing = 0.5\neffective_mass = 0.25\npotential = 'wire.txt'\n"
    wire += "[[lead]]\nmu = 0.2\n[[lead]]\nmu = 0.1\n[integration]\ntolerance = 1e-3\n"
    wire += "[output]\nobservables = ['density', 'current']\n"
    devices = {"wire": wire, "transistor": (EXAMPLES / "transistor.toml").read_text()}

    def rows() -> Rows:
        for name, text in devices.items():
            jobs = {
                "other": (text, Path(os.environ["FINDGF_OTHER_BUILD"])),
                "real space": (text, BUILD),
                "modes": (text.replace("[grid]", "[grid]\nmodes = 'auto'"), BUILD),
            }
            turns = [{kind: timed(folder, *job, kind) for kind, job in jobs.items()} for _ in range(options.repeat)]
            theirs = [turn["other"]["clock"] for turn in turns]
            for kind in jobs:
                own, off = [turn[kind]["clock"] for turn in turns], apart(folder / kind, folder / "other")
                require(off < 1e-3, f"the {name} in {kind} is off by {off:.1e}")
                last = points_of(turns[0][kind])[-1]
                yield [name, kind, last.get("modes", ""), statistics.median(own), median_ratio(theirs, own), off]

    table("Whole commands, on one core", ["device", "how", "modes", "seconds", "speed-up", "off by"], rows())


def wire_phonons(_: argparse.Namespace, folder: Path) -> None:
    """Real space would take hours, so the two are compared on some ladders at the potential that the loop has found."""
    text = (EXAMPLES / "silicon-wire.toml").read_text()
    whole = timed(folder, text)
    with h5py.File(folder / "out" / "results.h5") as results:
        np.savetxt(folder / "potential.txt", results["potential"][:].reshape(results["subbands"].shape[1], -1))
    fixed = re.sub(r"(\[(poisson|integration|born)]|\[\[gate]])(\n\w.*)*|(permittivity|doping) = .*", "", text)
    fixed = fixed.replace("[grid]", "[grid]\npotential = 'potential.txt'")
    fixed += "[energy]\nmin = -0.26\nmax = 0.174\ncount = 15\n[born]\ntolerance = 1e-4\n"
    (folder / "fixed.toml").write_text(fixed)
    row = [whole["modes"], whole["mode_error"], whole["poisson"]["iterations"], whole["clock"]]
    table("The silicon wire with phonons, on one core", ["modes", "their error", "iterations", "seconds"], [row])
    headings = ["modes", "seconds", "speed-up", "current off by", "slices' electrons", "nodes' electrons"]
    table("Six of its ladders", headings, in_python("wire_ladders.py", folder / "fixed.toml", 10, 16, 36))


def first_iteration(folder: Path, modes: str) -> float:
    """The silicon wire's seconds until Poisson's loop saves its first potential."""
    file, output = folder / "device.toml", folder / f"modes-{modes}"
    file.write_text((EXAMPLES / "silicon-wire.toml").read_text().replace('"auto"', modes))
    start = time.perf_counter()
    with subprocess.Popen([BUILD / "findgf", "transport", file, "--output", output], stdout=subprocess.DEVNULL) as run:
        while not any(output.glob("checkpoint/*potential.state")):
            require(run.poll() is None, "the run has ended before its first iteration")
            time.sleep(0.2)
        seconds = time.perf_counter() - start
        run.kill()
    return seconds


def wire_iteration(_: argparse.Namespace, folder: Path) -> None:
    ours, theirs = (first_iteration(folder, modes) for modes in ('"auto"', "0"))
    title = "The first of Poisson's iterations for the silicon wire, on one core"
    table(title, ["in modes, s", "in real space, s", "speed-up"], [[ours, theirs, theirs / ours]])
