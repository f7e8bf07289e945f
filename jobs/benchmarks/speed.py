"""Times findgf beside its peers, each in the same run, and checks what was timed."""

import argparse
import json
import math
import os
import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from device_speed import devices, stacks
from harness import (
    BUILD,
    GOOD_RESIDUAL,
    Rows,
    call,
    compiled,
    in_python,
    matrix_files,
    median_ratio,
    require,
    solve,
    table,
)
from host_speed import blocks, kwant_ring, meshes, quatrex, rgf
from mode_speed import modes, wire_iteration, wire_phonons
from rank_speed import block_ranks, large_lead, many_ranks, sheet_ranks
from thread_speed import many_threads, threads
from transport_speed import biases, kwant, leads, phonons, sweep, tbtrans, transistor

PROBLEMS = (
    "256x256:damped,512x512:damped,100x1000:damped,24x24x64:damped,512x512:ballistic,512x512:magnetic,256x256:centre"
)


def mumps(options: argparse.Namespace, _: Path) -> None:
    def rows() -> Rows:
        for problem in options.problems.split(","):
            shape, _, kind = problem.partition(":")
            run = compiled("peer", shape, kind or "damped", options.repeat)
            require(max(run["residual"], run["off_mumps"]) < GOOD_RESIDUAL, f"{problem} gave {run}")
            ratios = [median_ratio(run[name], run["mumps_factor"]) for name in ("gr", "gr_and_gless")]
            peer, gr = (statistics.median(run[name]) for name in ("mumps_factor", "gr"))
            peak = run["gr_multiply_adds"] / gr / run["peak_multiply_adds_per_second"]
            yield [
                problem,
                peer,
                gr,
                *ratios,
                run["analyse"] / run["mumps_analyse"],
                f"{peak:.0%}",
                run["delayed_pivots"],
                f"{run['residual']:.0e}",
            ]

    coretype = os.environ.get("OPENBLAS_CORETYPE", "unset")
    headings = [
        "problem",
        "MUMPS, s",
        "Gr, s",
        "Gr / MUMPS",
        "Gr and G< / MUMPS",
        "analysis / MUMPS's",
        "share of peak",
        "delayed pivots",
        "residual",
    ]
    table(f"A solve over MUMPS's numerical factorisation, on one core (OPENBLAS_CORETYPE {coretype})", headings, rows())


def slower_of_two_at_once(folder: Path) -> float:
    """The seconds of a serial solve beside another, which shares the caches and the memory but nothing else."""
    with ThreadPoolExecutor(2) as pool:
        twins = pool.map(lambda name: solve(folder, 1, True, "--repeat", 3, into=name), ("out", "twin"))
        return max(float(twin["seconds"]["solve"]) for twin in twins)


def ranks(options: argparse.Namespace, folder: Path) -> None:
    """Two ranks against one, and the predictions against real runs."""
    compiled("write", "512x512", "damped", folder)
    pairs, beside = [], []
    for _ in range(options.repeat):
        pairs.append([solve(folder, count, True, "--repeat", 3) for count in (1, 2)])
        beside.append(slower_of_two_at_once(folder))
    one, two = ([pair[k]["seconds"]["solve"] for pair in pairs] for k in (0, 1))
    predictions = json.loads(
        call([BUILD / "findgf", "analyse", *matrix_files(folder, True), "--ranks", "1,2,16", "--json"])
    )
    serial = pairs[0][0]

    def rows() -> Rows:
        for run, prediction in zip([*pairs[0], solve(folder, 16, True)], predictions["predictions"], strict=True):
            busiest = max(rank["multiply_adds"] for rank in run["per_rank"])
            speed_up = {1: 1.0, 2: median_ratio(one, two)}.get(run["ranks"], "oversubscribed")
            yield [
                run["ranks"],
                speed_up,
                round(run["peak_bytes"] / 1e6),
                run["peak_bytes"] / serial["peak_bytes"],
                prediction["busiest"]["multiply_adds"] / busiest,
                prediction["busiest"]["peak_bytes"] / run["peak_bytes"],
            ]

    headings = [
        "ranks",
        "speed-up",
        "peak, MB",
        "peak / serial",
        "predicted / real work",
        "predicted / real peak",
    ]
    table("512x512 damped, Gr and G<", headings, rows())

    def spread(name: str, seconds: list[float]) -> list[object]:
        ratios = [a / b for a, b in zip(one, seconds, strict=True)]
        return [name, statistics.median(ratios), min(ratios), max(ratios)]

    table(
        "What a second core gives",
        ["work", "median speed-up", "least", "most"],
        [spread("one solve on two ranks", two), spread("two serial solves at once", [t / 2 for t in beside])],
    )


def size(options: argparse.Namespace, folder: Path) -> None:
    def rows() -> Rows:
        for n in (512, 1600):
            compiled("write", f"{n}x{n}", "damped", folder)
            run = solve(folder, 1, False, "--repeat", min(options.repeat, 3))
            seconds = run["seconds"]
            read, written = ((folder / name).stat().st_size / 1e6 for name in ("A.mtx", "out/gr.mtx"))
            yield [
                n,
                seconds["solve"],
                1e9 * seconds["solve"] / n**3,
                round(run["peak_bytes"] / 1e6),
                run["peak_bytes"] / n**2 / math.log2(n),
                seconds["analyse"] / seconds["solve"],
                read / seconds["read"],
                written / seconds["write"],
            ]

    headings = [
        "N",
        "solve, s",
        "ns / N³",
        "peak, MB",
        "bytes / N² log₂N",
        "analysis / solve",
        "read, MB/s",
        "write, MB/s",
    ]
    table("N x N damped, Gr, on one core", headings, rows())


def api(options: argparse.Namespace, folder: Path) -> None:
    c = compiled("api", "256x256", "damped", 10 * options.repeat)
    compiled("write", "256x256", "damped", folder)
    python = in_python("python_call.py", folder, 10 * options.repeat)
    ratios = [median_ratio(c["c"], c["cpp"]), median_ratio(python["python"], python["c"])]
    table("256x256 damped, Gr and G<", ["C / C++", "Python / C", "Python / C++"], [[*ratios, math.prod(ratios)]])


def predict(options: argparse.Namespace, _: Path) -> None:
    def rows() -> Rows:
        for shape in options.shapes.split(","):
            runs = compiled("predict", shape, "damped", 1, 16, 256, 4096)
            for run in runs:
                efficiency = runs[0]["seconds"] / run["ranks"] / run["seconds"]
                yield [shape, run["ranks"], run["seconds"], efficiency, run["peak_bytes"] / 1e9]

    headings = ["device", "ranks", "seconds", "efficiency", "GB on the fullest rank"]
    table("Predicted, for Gr and G<", headings, rows())


def main() -> None:
    parts = {
        part.__name__: part
        for part in (
            mumps,
            rgf,
            blocks,
            meshes,
            ranks,
            many_ranks,
            block_ranks,
            sheet_ranks,
            large_lead,
            threads,
            many_threads,
            size,
            sweep,
            biases,
            kwant,
            kwant_ring,
            quatrex,
            leads,
            tbtrans,
            transistor,
            stacks,
            devices,
            modes,
            wire_phonons,
            wire_iteration,
            phonons,
            api,
            predict,
        )
    }
    parser = argparse.ArgumentParser(prog="jobs/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", default=["mumps"], help=f"any of {', '.join(parts)} (default: mumps)")
    parser.add_argument("--repeat", type=int, default=5, help="timings to take the median of (size takes 3 at most)")
    parser.add_argument(
        "--problems", default=PROBLEMS, help="for mumps: SHAPE:KIND, or folders with A.mtx and sigma.mtx"
    )
    parser.add_argument("--hosts", default="", help="for rgf: a regular expression for the matrices' names")
    parser.add_argument("--shapes", default="3072x3072,80x80x80", help="for predict")
    parser.add_argument(
        "--transistor", choices=["transistor", "small-transistor"], default="transistor", help="for phonons"
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {sorted(unknown)}")
    if options.repeat < 1:
        parser.error("--repeat must be at least 1")
    for name in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](options, Path(folder))


if __name__ == "__main__":
    main()
