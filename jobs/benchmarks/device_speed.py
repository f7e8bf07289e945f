"""The parts of speed.py that time narrow wires, walls, Poisson's loop and its mesh."""

import argparse
import os
import re
import statistics
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from harness import BUILD, Rows, call, findgf, median_ratio, require, table
from transport_speed import EXAMPLES

DOPED_RIBBON = """
[poisson]
permittivity = 3.9
spacing = {spacing}
[[region]]
x = [0, 9.95]
donors = {source}
[[region]]
x = [19.85, 30]
donors = 0.01
[[gate]]
name = "gate"
x = [10, 19.8]
z = [-1, -1]
voltage = {voltage}
[[gate]]
name = "gate"
x = [10, 19.8]
z = [1, 1]
[integration]
tolerance = 1e-3
"""
WRITE_RIBBON = """
import sys
sys.path.insert(0, sys.argv[1])
from make_devices import *
ribbon, folder = Lattice(armchair_cells(13, range(70)), BOND, 2.7), Path(sys.argv[2])
print(ribbon.device(folder), ribbon.lead(folder, "source", armchair_cells(13, range(-1, 0)), (-3 * BOND, 0), 0.0, 300))
print(ribbon.lead(folder, "drain", armchair_cells(13, range(70, 71)), (3 * BOND, 0), -0.3, 300))
"""


def timed(folder: Path, text: str, build: Path = BUILD, into: str = "out") -> dict[str, Any]:
    """The report of a whole command, with its time on the `clock`."""
    (folder / "device.toml").write_text(text)
    start = time.perf_counter()
    report = findgf(1, folder / into, "transport", folder / "device.toml", build=build)
    return report | {"clock": time.perf_counter() - start}


def points_of(report: dict[str, Any]) -> Any:
    return report.get("bias_points", [report])


def side_by_side(folder: Path, jobs: Sequence[tuple[str, Path]], repeat: int, tolerance: float) -> list[object]:
    """The second job's time, and the first's over it. Their currents must agree."""
    pairs = [[timed(folder, *job) for job in jobs] for _ in range(repeat)]
    for ours, theirs in zip(*map(points_of, pairs[0]), strict=True):
        require(abs(ours["current"][0] / theirs["current"][0] - 1) < tolerance, "the currents differ")
    first, second = ([pair[k]["clock"] for pair in pairs] for k in (0, 1))
    return [statistics.median(second), median_ratio(first, second)]


def stacks(options: argparse.Namespace, folder: Path) -> None:
    def rows() -> Rows:
        for length, width in ((2000, 1), (300, 8), (150, 16), (80, 32)):
            barrier = 0.1 * np.exp(-(((np.arange(length) - length / 2) / 20) ** 2))
            roughness = np.random.default_rng(0).normal(0, 0.03, (length, width))
            np.savetxt(folder / "wire.txt", barrier[:, None] * (1 + roughness))
            text = f"[grid]\nshape = {[length, width][: min(width, 2)]}\nspacing = {min(0.5, 5 / width)}\n"
            text += "effective_mass = 0.2\npotential = 'wire.txt'\n[[lead]]\nmu = 0.3\n[[lead]]\nmu = 0.1\n"
            text += "[integration]\ntolerance = 1e-6\n[output]\nobservables = ['density', 'current']\n"
            jobs = [(text, Path(os.environ["FINDGF_OTHER_BUILD"])), (text, BUILD)]
            yield [f"{length} x {width}", *side_by_side(folder, jobs, options.repeat, 1e-5)]

    table("The integrals of narrow wires, on one core", ["nodes", "seconds", "speed-up"], rows())


def devices(options: argparse.Namespace, folder: Path) -> None:
    wire = (
        "[grid]\nshape = [200, {0}, {0}]\nspacing = 1\neffective_mass = 0.2\n[[lead]]\nmu = 0.3\n[[lead]]\nmu = 0.2\n"
    )
    walls = "[[region]]\ninsulator = true\n[[region]]\ny = [2, 6]\nz = [2, 6]\ninsulator = false\n"
    easy = re.sub(r"voltage = \[.*", "voltage = 0.5", (EXAMPLES / "small-transistor.toml").read_text())
    ribbon = call([sys.executable, "-c", WRITE_RIBBON, EXAMPLES, folder])
    on = {"source": 0.01, "voltage": 0.6}
    comparisons = {
        "a 5 x 5 wire within 9 x 9 nodes, over the wire alone": (
            [(wire.format(9) + walls, BUILD), (wire.format(5), BUILD)],
            1e-4,
        ),
        "an easy transistor, over the other build": (
            [(easy, BUILD), (easy, Path(os.environ["FINDGF_OTHER_BUILD"]))],
            1e-3,
        ),
        # The mesh moves the current a little, since an atom's charge is spread over its spacing.
        "a ribbon in a mesh of 1.08 million nodes, over one of 16,000": (
            [(ribbon + DOPED_RIBBON.format(spacing=spacing, **on), BUILD) for spacing in (0.25 / 4.25, 0.25)],
            0.2,
        ),
    }
    rows = ([name, *side_by_side(folder, jobs, options.repeat, most)] for name, (jobs, most) in comparisons.items())
    table("Whole commands, on one core", ["what", "the second, s", "ratio"], rows)

    def iterations() -> Rows:
        call([sys.executable, EXAMPLES / "make_devices.py", folder])
        sweep = {"spacing": 0.2, "voltage": "{min = 0, max = 0.8, count = 9}"}
        for name, place, text in (
            ("doped ends", folder, ribbon + DOPED_RIBBON.format(source=0.01, **sweep)),
            ("tunnelling", folder, ribbon + DOPED_RIBBON.format(source=-0.01, **sweep)),
            ("metal contacts", folder / "ribbon-transistor", (folder / "ribbon-transistor/device.toml").read_text()),
        ):
            counts = [point["poisson"]["iterations"] for point in points_of(timed(place, text))]
            yield [name, len(counts), statistics.fmean(counts), max(counts)]

    table("Poisson's iterations on a graphene ribbon's sweep", ["transistor", "points", "mean", "most"], iterations())
