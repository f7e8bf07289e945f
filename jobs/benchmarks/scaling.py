"""Solves for Gr and G< on a list of rank counts, checks the results, and writes scaling.csv and scaling.png.

Strong scaling keeps the device. Weak scaling makes it longer in step with the ranks, and checks each device
against a solve of it on the first count. Replay is strong scaling on a machine with too few cores: it records each
rank's computing and messages, and plays them back with a core for each rank. Its picture shows who waits when.
With --threads, each rank has so many, and the efficiency is against the first count of ranks on one thread. A replay
of threads is for one rank. With --device, a whole `findgf transport` of that file takes the place of the solve.
Options after -- go to findgf.
"""

import argparse
import csv
import itertools
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

import device_scaling
import numpy as np
import replayed_scaling
from harness import compiled, cores, require, solve, table
from matplotlib.figure import Figure
from numpy.typing import NDArray
from thread_speed import scaling_of

PHASES = ("read", "analyse", "solve", "write")
Row = dict[str, Any]


def results_in(folder: Path) -> list[NDArray[np.float64]]:
    return [np.loadtxt(path, skiprows=2, usecols=(2, 3)) for path in sorted((folder / "out").glob("*.mtx"))]


def checked_difference(found: list[NDArray[np.float64]], reference: list[NDArray[np.float64]], ranks: int) -> float:
    difference = max((abs(a - b).max() / abs(b).max() for a, b in zip(found, reference, strict=True)), default=0)
    require(difference < 1e-9, f"on {ranks} ranks the result is off the first by {difference:.1e}")
    return float(difference)


def measure_replayed(options: argparse.Namespace, folder: Path, title: str) -> list[Row]:
    compiled("write", options.shape, options.kind, folder)
    measured: list[Row] = []
    reference: list[NDArray[np.float64]] = []
    for ranks in options.ranks:
        measured.append(replayed_scaling.measure(folder, ranks, options.lesser, options.repeat, options.findgf))
        found = [] if options.residual_only else results_in(folder)
        reference = reference or found
        checked_difference(found, reference, ranks)
    replayed_scaling.draw(measured, "solve", title, options.output / "scaling.png")
    predicted = replayed_scaling.predicted_seconds(folder, options.ranks, options.lesser, options.findgf)
    return replayed_scaling.summarise(measured, predicted, options.cores)


def replay_threads(options: argparse.Namespace, title: str) -> list[Row]:
    rows: list[Row] = []
    for threads, run in scaling_of(options.shape, options.kind, options.repeat, options.threads).items():
        alone, replayed = (statistics.median(run[name]) for name in ("alone", "replayed"))
        timed = statistics.median(run["timed"]) if "timed" in run else ""
        rows.append(
            {"threads": threads, "replayed": replayed, "efficiency": alone / replayed / threads, "timed": timed}
        )
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    panel = figure.subplots()
    panel.plot([str(row["threads"]) for row in rows], [row["efficiency"] for row in rows], "o-")
    panel.set(xlabel="threads", ylabel="replayed efficiency", ylim=(0, 1.1), title=title)
    figure.savefig(options.output / "scaling.png", dpi=110)
    return rows


def launcher_for(launcher: str, threads: int) -> str:
    """One that leaves a rank the cores for its threads."""
    if threads == 1 or "--bind-to" in launcher or "--map-by" in launcher:
        return launcher
    return launcher + (f" -c {threads}" if Path(launcher.split()[0]).name == "srun" else " --bind-to none")


def measure(options: argparse.Namespace, folder: Path) -> list[Row]:
    rows: list[Row] = []
    first = options.ranks[0]
    splits = dict.fromkeys([(first, 1), *itertools.product(options.ranks, options.threads)])
    is_weak = options.mode == "weak"
    reference: list[NDArray[np.float64]] = []
    for ranks, threads in splits:
        used = ranks * threads
        across, _, length = options.shape.rpartition("x")
        shape = f"{across}x{int(length) * used // first}" if is_weak else options.shape
        if is_weak or not rows:
            compiled("write", shape, options.kind, folder)
            reference = []
        if is_weak and rows and not options.residual_only:
            solve(folder, first, options.lesser, *options.findgf, launcher=options.launcher)
            reference = results_in(folder)
        arguments = ("--repeat", options.repeat, "--threads", threads, *options.findgf)
        report = solve(folder, ranks, options.lesser, *arguments, launcher=launcher_for(options.launcher, threads))
        found = [] if options.residual_only else results_in(folder)
        reference = reference or found
        difference = checked_difference(found, reference, ranks)

        row = {"ranks": ranks, "threads": threads, "shape": shape, "oversubscribed": used > options.cores}
        row |= report["seconds"]
        row["busiest_multiply_adds"] = max(rank["multiply_adds"] for rank in report["per_rank"])
        base = rows[0] if rows else row
        ideal = 1 if is_weak else used / first
        is_timed = not (row["oversubscribed"] or base["oversubscribed"])
        efficiency = base["solve"] / row["solve"] / ideal
        row["speed_up"] = efficiency * used / first if is_timed else ""
        row["efficiency"] = efficiency if is_timed else ""
        row["waiting"] = float(np.mean([rank["seconds_waiting"] for rank in report["per_rank"]]))
        row["counted_efficiency"] = base["busiest_multiply_adds"] / row["busiest_multiply_adds"] * threads / ideal
        row["peak_bytes"] = report["peak_bytes"]
        row["difference"] = "" if options.residual_only else difference
        rows.append(row)
    return rows


def draw(rows: list[Row], title: str, path: Path) -> None:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    time, efficiency, memory = figure.subplots(1, 3)
    labels = [f"{row['ranks']}×{row['threads']}{'*' if row['oversubscribed'] else ''}" for row in rows]
    places = np.arange(len(rows))
    below = np.zeros(len(rows))
    for phase in PHASES:
        heights = [row[phase] for row in rows]
        time.bar(
            places, heights, bottom=below, label=phase, hatch=["//" if row["oversubscribed"] else "" for row in rows]
        )
        below += heights
    efficiency.plot(places, [row["efficiency"] or np.nan for row in rows], "o-", label="timed")
    efficiency.plot(places, [row["counted_efficiency"] for row in rows], "s--", label="counted multiply-adds")
    memory.plot(places, [row["peak_bytes"] / 1e6 for row in rows], "o-")
    for panel, name in ((time, "seconds"), (efficiency, "efficiency of a solve"), (memory, "MB on the fullest rank")):
        panel.set_xticks(places, labels)
        panel.set(xlabel="ranks × threads (* oversubscribed)", ylabel=name, ylim=(0, 1.1 * panel.get_ylim()[1]))
    time.legend()
    efficiency.legend()
    figure.suptitle(title)
    figure.savefig(path, dpi=110)


def counts(text: str) -> list[int]:
    values = [int(word) for word in text.split(",")]
    if min(values) < 1:
        raise ValueError(text)
    return values


def main() -> None:
    parser = argparse.ArgumentParser(prog="jobs/scaling", description=__doc__)
    parser.add_argument("mode", choices=["strong", "weak", "replay"])
    parser.add_argument("--ranks", type=counts, default=[1, 2], help="such as 1,2,4,8")
    parser.add_argument("--threads", type=counts, default=[1], help="in each rank, such as 1,4,16")
    parser.add_argument("--shape", default="512x512", help="the device, with its length last; 24x24x64 is 3D")
    parser.add_argument("--kind", choices=["damped", "ballistic", "magnetic", "orbitals"], default="damped")
    parser.add_argument("--device", type=Path, help="a device file, for strong or replayed scaling of its whole job")
    parser.add_argument("--gr-only", dest="lesser", action="store_false", help="leave G< out")
    parser.add_argument("--launcher", default="mpirun", help='such as "srun --mpi=pmix"; it is given -n')
    parser.add_argument("--cores", type=int, default=cores(), help="more ranks × threads are oversubscribed")
    parser.add_argument("--repeat", type=int, default=3)
    parser.add_argument("--residual-only", action="store_true", help="for devices too large to compare")
    parser.add_argument("--output", type=Path, default=Path("results/scaling"), help="a folder that all nodes see")
    own = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    options = parser.parse_args(sys.argv[1:own], argparse.Namespace(findgf=sys.argv[own + 1 :]))
    if not options.shape.rpartition("x")[2].isdigit():
        parser.error("--shape must be like 512x512 or 24x24x64")
    if options.device and (options.mode == "weak" or options.threads != [1]):
        parser.error("--device is for strong or replay, with one thread in each rank")
    replays_threads = options.mode == "replay" and options.threads != [1]
    if replays_threads and (options.ranks != [1] or not options.lesser or options.findgf or options.kind == "orbitals"):
        parser.error("threads are replayed on --ranks 1, with G< and findgf's usual options, and not for orbitals")
    options.output.mkdir(parents=True, exist_ok=True)
    mode = {"strong": "Strong", "weak": "Weak", "replay": "Replayed"}[options.mode]
    title = f"{mode} scaling of Gr{' and G<' * options.lesser}, {options.shape} {options.kind}"
    with tempfile.TemporaryDirectory(dir=options.output) as folder:
        if options.device:
            title = f"{mode} scaling of {options.device.name}"
            rows = device_scaling.measure(options, Path(folder).resolve(), title)
        elif replays_threads:
            rows = replay_threads(options, title)
        elif options.mode == "replay":
            rows = measure_replayed(options, Path(folder).resolve(), title)
        else:
            rows = measure(options, Path(folder))
            draw(rows, title, options.output / "scaling.png")
    with (options.output / "scaling.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    table(title, list(rows[0]), [list(row.values()) for row in rows])


if __name__ == "__main__":
    main()
