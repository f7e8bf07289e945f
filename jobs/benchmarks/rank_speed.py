"""The parts of speed.py that are about many ranks. They replay, but for the memory of a large lead."""

import argparse
import itertools
import json
import math
import os
from pathlib import Path

import device_scaling
import numpy as np
import replayed_scaling
import scipy.io
import scipy.sparse
from harness import BUILD, GOOD_RESIDUAL, Rows, call, compiled, cores, findgf, matrix_files, require, table
from matplotlib.figure import Figure
from replay import load, replay

# With the ranks that this build is replayed on, and those of them that the other build is too.
SOLVES = {
    "1024x1024:damped": ([1, 16, 64], [16, 64]),
    "36x36x72:damped": ([1, 16, 64], [16, 64]),
    "512x512:ballistic": ([1, 16, 64], [16, 64]),
    "512x512:magnetic": ([1, 16, 64, 256], []),
}
THREADS = 16
Curve = dict[int, float]


def predicted(folder: Path, ranks: list[int], threads: int) -> Curve:
    """Seconds by the number of cores."""
    words = ["--ranks", ",".join(map(str, ranks)), "--threads", threads, "--json"]
    rows = json.loads(call([BUILD / "findgf", "analyse", *matrix_files(folder, True), *words]))["predictions"]
    return {row["ranks"] * threads: row["seconds"] for row in rows}


def draw(curves: dict[str, list[Curve]], path: Path) -> None:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for colour, (name, (replayed, alone, with_threads)) in enumerate(curves.items()):
        for panel, curve, style in (panels[0], replayed, "o-"), (panels[0], alone, ":"), (panels[1], with_threads, ":"):
            label = name.replace(":", " ") if curve is replayed else None
            panel.plot(list(curve), list(curve.values()), style, color=f"C{colour}", label=label)
    titles = "One thread a rank: replayed (solid), predicted (dotted)", f"{THREADS} threads a rank: predicted"
    for panel, title in zip(panels, titles, strict=True):
        panel.plot([1, 1024], [1, 1024], color="0.7", linewidth=0.8, label="ideal")
        panel.set(xscale="log", yscale="log", xlabel="cores")
        panel.set_title(title, fontsize=10)
        ticks = [4**k for k in range(6)]
        panel.set_xticks(ticks, map(str, ticks))
        panel.set_yticks(ticks, map(str, ticks))
        panel.minorticks_off()
        panel.grid(color="0.92")
    panels[0].set_ylabel("speed-up of Gr and G< over one core")
    panels[0].legend()
    figure.savefig(path, dpi=100)


def many_ranks(options: argparse.Namespace, folder: Path) -> None:
    curves: dict[str, list[Curve]] = {}

    def rows() -> Rows:
        for name, (counts, beside) in SOLVES.items():
            compiled("write", *name.split(":"), folder)
            alone = predicted(folder, [1, 4, 16, 64, 256, 1024], 1)
            hybrid = predicted(folder, [1, 4, 16, 64], THREADS)
            seconds: Curve = {}
            for ranks in counts:
                ours = replayed_scaling.measure(folder, ranks, True, options.repeat, [])
                ratios: list[object] = ["", ""]
                if ranks in beside:
                    other = Path(os.environ["FINDGF_OTHER_BUILD"])
                    theirs = replayed_scaling.measure(folder, ranks, True, options.repeat, [], other)
                    ratios = [ours[phase] / theirs[phase] for phase in ("solve", "analyse")]
                seconds[ranks] = ours["solve"]
                gains = seconds[1] / seconds[ranks], alone[1] / alone[ranks]
                spent = [ours[key] for key in ("solve", "analyse", "idle")]
                held = round(ours["peak_bytes"] / 1e6), ours["most_messages"]
                yield [name, ranks, *spent, *gains, alone[ranks], *ratios, *held]
            timings = (seconds, seconds[1]), (alone, alone[1]), (hybrid, alone[1])
            curves[name] = [{count: first / time for count, time in curve.items()} for curve, first in timings]

    headings = ["device", "ranks", "solve, s", "analysis, s", "idle", "speed-up", "predicted", "predicted, s"]
    headings += ["solve / other's", "analysis / other's", "fullest rank, MB", "most messages"]
    table("Replayed, Gr and G<", headings, rows())
    on_most = [[name, alone[1024], hybrid[1024]] for name, (_, alone, hybrid) in curves.items()]
    table("Predicted speed-up on 1024 cores", ["device", "1024 ranks", f"64 ranks of {THREADS} threads"], on_most)
    draw(curves, BUILD / "strong-scaling.png")


def block_ranks(options: argparse.Namespace, folder: Path) -> None:
    def fastest_solve(ranks: int) -> float:
        program = [BUILD / "findgf_block_scaling", 256, 128, options.repeat]
        residual = call(["mpirun", "-n", ranks, *replayed_scaling.recording_in(folder), *program])
        require(float(residual) < GOOD_RESIDUAL, f"the residual is {residual}")
        return float(np.diff(replay(load(folder, ranks))[0].clock_reads).min())

    alone = fastest_solve(1)
    rows = ([ranks, alone, alone / fastest_solve(ranks)] for ranks in (4, 16))
    table("Replayed: Gr, G< and G> of 256 dense blocks of 128", ["ranks", "one rank, s", "speed-up"], rows)


def write_sheet(folder: Path) -> Path:
    """A Wannier model of 26 orbitals in a cell, with hoppings to the second next cells and no symmetry."""
    size, random = 26, np.random.default_rng(1)
    cells = list(itertools.product(range(-2, 3), repeat=2))
    halves = {cell: random.normal(size=(size, size, 2)) @ [1, 1j] * 0.2 ** (1 + math.hypot(*cell)) for cell in cells}
    lines = ["a random sheet", str(size), str(len(cells)), "1 " * 15, "1 " * 10]
    for x, y in cells:
        block = halves[x, y] + halves[-x, -y].conj().T
        lines += [f"{x} {y} 0 {i + 1} {j + 1} {z.real:.6f} {z.imag:.6f}" for (j, i), z in np.ndenumerate(block.T)]
    (folder / "sheet_hr.dat").write_text("\n".join(lines) + "\n")
    (folder / "sheet.toml").write_text(
        '[wannier90]\nfile = "sheet_hr.dat"\ndirection = 1\ncells = 12\n[kpoints]\nmesh = [200, 1]\n'
        "[[lead]]\nmu = 0\n[[lead]]\nmu = 0\n"
        '[energy]\nmin = -1\nmax = 1\ncount = 100\n[output]\nobservables = ["transmission", "dos"]\n'
    )
    return folder / "sheet.toml"


def sheet_ranks(_: argparse.Namespace, folder: Path) -> None:
    job = {"device": write_sheet(folder), "ranks": [1, 64], "findgf": []}
    rows = device_scaling.measure(argparse.Namespace(**job, mode="replay", cores=cores(), output=folder), folder, "")
    table("Replayed: a sheet at 200 k-points and 100 energies", list(rows[0]), [list(row.values()) for row in rows])


def write_wide_wire(folder: Path, side: int) -> Path:
    """One cell of a cubic wire between two leads. Its random hoppings leave the leads no shortcut."""
    random, eye = np.random.default_rng(1), scipy.sparse.identity(side)
    chain = scipy.sparse.diags([-1, -1], [-1, 1], (side, side))
    cell = scipy.sparse.kron(chain, eye) + scipy.sparse.kron(eye, chain) + scipy.sparse.diags(random.random(side**2))
    for name, matrix in ("h00", cell), ("h01", scipy.sparse.diags(-1 - 0.1 * random.random(side**2))):
        scipy.io.mmwrite(folder / name, matrix)
    lead = '[[lead]]\nh00 = "h00.mtx"\nh01 = "h01.mtx"\ncoupling = "h01.mtx"\nmu = 0\n'
    (folder / "wire.toml").write_text(
        f'[device]\nhamiltonian = "h00.mtx"\n{lead}{lead}'
        '[energy]\nvalues = [-3.3]\n[output]\nobservables = ["transmission"]\n'
    )
    return folder / "wire.toml"


def large_lead(_: argparse.Namespace, folder: Path) -> None:
    def run(side: int, ranks: int) -> tuple[float, float]:
        report = findgf(ranks, folder / "out", "transport", write_wide_wire(folder, side), "--energy-groups", 1)
        return report["peak_bytes"], float(device_scaling.results_in(folder / "out")[0].max())

    def rows() -> Rows:
        side, channels = 36, []
        for ranks in 1, 8:
            peak, transmission = run(side, ranks)
            channels.append(transmission)
            require(abs(transmission - round(channels[0])) < 1e-8, f"a perfect wire transmits {transmission}")
            yield [side**2, round(transmission), ranks, round(peak / 1e6), (peak - run(4, ranks)[0]) / side**4]

    headings = ["orbitals m", "open channels", "ranks", "fullest rank, MB", "bytes / m², beyond a tiny job's"]
    table("One energy of a wire with large leads", headings, rows())
