"""The parts of speed.py that time transport."""

import argparse
import json
import math
import os
import re
import statistics
import subprocess
from pathlib import Path
from typing import Any

from harness import GOOD_RESIDUAL, Rows, findgf, in_python, median_ratio, require, table

EXAMPLES = Path(__file__).resolve().parents[2] / "examples/devices"


def sweep(options: argparse.Namespace, folder: Path) -> None:
    def run(count: int, energies: int) -> tuple[float, int]:
        grid = (
            "[grid]\nshape = [128, 128]\nspacing = 1\neffective_mass = 0.067\n[[lead]]\nmu = 0.2\n[[lead]]\nmu = 0.1\n"
        )
        wanted = f"[energy]\nmin = 0.05\nmax = 0.3\ncount = {energies}\n"
        wanted += "[output]\nper_energy = ['ldos', 'spectral_density']\n"
        (folder / "device.toml").write_text(grid + wanted)
        report = findgf(count, folder / "out", "transport", folder / "device.toml")
        require(report["conservation_error"] < GOOD_RESIDUAL, "current is not conserved")
        return sum(report["seconds"].values()), report["peak_bytes"]

    pairs = [(run(1, 100), run(2, 100)) for _ in range(options.repeat)]
    speed_up = statistics.median(one[0] / two[0] for one, two in pairs)
    row = [statistics.median(one[0] for one, _ in pairs), speed_up, run(2, 400)[1] / pairs[0][1][1]]
    table(
        "100 energies of a 128x128 grid", ["one rank, s", "speed-up on two", "peak with 400 energies / with 100"], [row]
    )


def biases(options: argparse.Namespace, folder: Path) -> None:
    """Ten values of the drain's mu against the last of them alone, which has the widest window."""
    rough = "\n".join(
        " ".join(f"{0.05 * math.sin(7.3 * x * x + 3.1 * y * y):.4f}" for y in range(20)) for x in range(100)
    )
    (folder / "rough.txt").write_text(rough)
    wire = "[grid]\nshape = [100, 20]\nspacing = 1\neffective_mass = 0.067\n"
    rough = wire + "potential = 'rough.txt'\n"
    energies = "[energy]\nmin = 0.001\nmax = 0.4\ncount = 200\n"
    jobs = {
        "clean wire, 200 energies": (wire + energies, 300),
        "clean wire": (wire, 300),
        "rough wire": (rough, 300),
        "rough wire at 4 K": (rough, 4),
        "rough wire at 0 K": (rough, 0),
        "rough wire, a free direction": (rough + "free_dimensions = 1\n", 300),
        "the same at 4 K": (rough + "free_dimensions = 1\n", 4),
        "chain of 100": (wire.replace("100, 20", "100"), 300),
    }
    values = [0.15 - 0.01 * k for k in range(1, 11)]

    def run(text: str, kelvin: int, mu: object) -> tuple[float, list[float]]:
        leads = "".join(f"[[lead]]\nmu = {own}\ntemperature = {kelvin}\n" for own in (0.15, mu))
        (folder / "device.toml").write_text(text + leads)
        report = findgf(1, folder / "out", "transport", folder / "device.toml")
        return sum(report["seconds"].values()), report.get("bias_points", [report])[-1]["current"]

    def rows() -> Rows:
        for name, job in jobs.items():
            pairs = [(run(*job, values[-1]), run(*job, values)) for _ in range(options.repeat)]
            require(abs(pairs[0][0][1][0] / pairs[0][1][1][0] - 1) < 1e-5, "the sweep's current differs")
            one, ten = ([pair[k][0] for pair in pairs] for k in (0, 1))
            yield [name, statistics.median(one), median_ratio(ten, one)]

    table("A sweep of mu, with all the usual results, on one core", ["device", "one value, s", "ten over one"], rows())


def kwant(options: argparse.Namespace, _: Path) -> None:
    times = in_python("kwant_peer.py", options.repeat)
    row = [
        *(statistics.median(times[name]) for name in ("kwant", "findgf")),
        median_ratio(times["kwant"], times["findgf"]),
        bool(times["mumps"]),
    ]
    headings = ["Kwant, s", "findgf, s", "Kwant / findgf", "Kwant has MUMPS"]
    table("One ballistic energy of a 256x256 grid with its spectral density, on one core", headings, [row])


def leads(options: argparse.Namespace, _: Path) -> None:
    def rows() -> Rows:
        for run in in_python("kwant_leads.py", options.repeat):
            modes, our_leads, theirs, ours = map(list, zip(*run["times"], strict=True))
            facts = [run[name] for name in ("name", "orbitals", "energy", "channels")]
            yield [
                *facts,
                statistics.median(our_leads),
                median_ratio(modes, our_leads),
                statistics.median(ours),
                median_ratio(theirs, ours),
            ]

    headings = [
        "lead",
        "orbitals",
        "energy",
        "channels",
        "leads, s",
        "Kwant's modes / leads",
        "energy, s",
        "Kwant / findgf",
    ]
    table("Transmission with wide leads, on one core", headings, rows())


def tbtrans(options: argparse.Namespace, _: Path) -> None:
    def rows() -> Rows:
        for run in in_python("tbtrans_peer.py", options.repeat):
            theirs, *ours = map(list, zip(*run["times"], strict=True))
            facts = [run[name] for name in ("name", "what", "energies")]
            ratios = [median_ratio(theirs, each) for each in ours]
            yield [*facts, statistics.median(theirs), *ratios, f"{run['off']:.0e}"]

    headings = ["device", "results", "energies", "TBtrans, s", "over findgf-tbtrans", "over findgf transport", "apart"]
    table("Whole commands, on one core", headings, rows())


def transistor(options: argparse.Namespace, folder: Path) -> None:
    text = re.sub(r"voltage = \[.*", "voltage = 0.6", (EXAMPLES / "transistor.toml").read_text())
    (folder / "device.toml").write_text(re.sub(r"mu = \[.*", "mu = -0.5", text))
    command = "transport", folder / "device.toml", "--method"
    pairs = [[findgf(1, folder / name, *command, name) for name in ("find", "rgf")] for _ in range(options.repeat)]
    require(abs(pairs[0][0]["current"][0] / pairs[0][1]["current"][0] - 1) < 1e-3, "FIND and RGF differ")
    find, rgf = ([sum(pair[k]["seconds"].values()) for pair in pairs] for k in (0, 1))
    row = [
        pairs[0][0]["poisson"]["iterations"],
        statistics.median(find),
        statistics.median(rgf),
        median_ratio(rgf, find),
    ]
    table(
        "One bias point of the double-gate transistor, on one core",
        ["iterations", "FIND, s", "RGF, s", "RGF / FIND"],
        [row],
    )


def phonons(options: argparse.Namespace, folder: Path) -> None:
    """Whole commands. The other build takes an even grid, on which its potential gets to 3e-3 eV at best."""
    text = re.sub(r"voltage = \[.*", "voltage = 0.75", (EXAMPLES / f"{options.transistor}.toml").read_text())
    text = re.sub(r"mu = \[.*", "mu = -0.5", re.sub(r"\[integration]\n.*", "", text))
    strength = 0.1 if options.transistor == "transistor" else 0.02
    text += f"[[phonon]]\nenergy = 0.06\nstrength = {strength}\n[born]\ntolerance = 1e-4\n"
    (folder / "device.toml").write_text(text)
    (folder / "other.toml").write_text(text.replace("[poisson]", "[poisson]\ntolerance = 3e-3"))

    def seconds(report: dict[str, Any]) -> float:
        return float(sum(report["seconds"].values()))

    other = [Path(os.environ["FINDGF_OTHER_BUILD"]) / "findgf", "transport", folder / "other.toml", "--output", folder]
    theirs, one, two = [], [], []
    for _ in range(options.repeat):
        done = subprocess.run([str(word) for word in other], check=False, capture_output=True, text=True)
        require(done.returncode in (0, 3), done.stderr)  # 3 is a potential that jitters
        their_report = json.loads((folder / "report.json").read_text())
        theirs.append(seconds(their_report))
        report = findgf(1, folder / "out", "transport", folder / "device.toml")
        one.append(seconds(report))
        two.append(seconds(findgf(2, folder / "out", "transport", folder / "device.toml")))
    row = [statistics.median(theirs), statistics.median(one), median_ratio(one, theirs), median_ratio(one, two)]
    row += [1000 * own["poisson"]["error"] for own in (their_report, report)]
    headings = ["other build, s", "one rank, s", "over the other", "speed-up on two", "its ΔU, meV", "ours"]
    table(f"One bias point of {options.transistor}.toml with a phonon", headings, [row])
