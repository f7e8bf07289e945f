"""The parts of speed.py that time and replay threads."""

import argparse
import json
import statistics
from pathlib import Path
from typing import Any

from harness import BUILD, GOOD_RESIDUAL, Rows, call, compiled, findgf, in_python, median_ratio, require, solve, table

SWEEP = """[grid]
shape = [128, 128]
spacing = 1
effective_mass = 0.067
[[lead]]
mu = 0.2
[[lead]]
mu = 0.1
[energy]
min = 0.05
max = 0.3
count = 60
"""


def scaling_of(shape: str, kind: str, repeat: int, counts: list[int]) -> dict[int, dict[str, list[float]]]:
    """For each number of threads: the seconds alone, replayed and, if there are the cores, timed."""
    report = json.loads(call([BUILD / "findgf_thread_scaling", shape, kind, repeat, *counts]))
    return {count: report["threads"][str(count)] for count in counts}


def threads(options: argparse.Namespace, folder: Path) -> None:
    """Two threads against one, on real cores."""

    def row(name: str, one: list[float], two: list[float], *more: object) -> list[object]:
        return [name, statistics.median(one), median_ratio(one, two), *(more or ("", ""))]

    def sweep(count: int) -> float:
        report: dict[str, Any] = findgf(1, folder / "out", "transport", folder / "device.toml", "--threads", count)
        require(report["conservation_error"] < GOOD_RESIDUAL, "current is not conserved")
        return float(sum(report["seconds"].values()))

    def rows() -> Rows:
        for shape in ("512x512", "24x24x64"):
            run = scaling_of(shape, "damped", options.repeat, [2])[2]
            compiled("write", shape, "damped", folder)
            one, two = (solve(folder, 1, True, "--threads", count) for count in (1, 2))
            replayed = run["replayed"][0] / run["timed"][0]
            yield row(
                f"Gr and G< of {shape}", run["alone"], run["timed"], two["peak_bytes"] / one["peak_bytes"], replayed
            )
            for phase in ("analyse", "read", "write"):
                yield row(f"its {phase}, once", [one["seconds"][phase]], [two["seconds"][phase]])
        (folder / "device.toml").write_text(SWEEP)
        turns = [(sweep(1), sweep(2)) for _ in range(options.repeat)]
        yield row("60 energies of 128x128, by the command", [t[0] for t in turns], [t[1] for t in turns])
        for name, seconds in in_python("python_threads.py", folder / "device.toml", options.repeat).items():
            yield row(name, *seconds)

    table("Two threads against one", ["work", "one thread, s", "speed-up", "peak / one's", "replayed / timed"], rows())


def many_threads(options: argparse.Namespace, _: Path) -> None:
    def rows() -> Rows:
        for shape in ("1024x1024", "36x36x72"):
            for count, run in scaling_of(shape, "damped", options.repeat, [16, 64]).items():
                seconds = [statistics.median(run[name]) for name in ("alone", "replayed")]
                efficiency = median_ratio(run["alone"], run["replayed"]) / count
                yield [shape, count, *seconds, efficiency, median_ratio(run["work"], run["alone"])]

    headings = ["device", "threads", "one thread, s", "replayed, s", "efficiency", "all pieces / one thread"]
    table("Gr and G< of damped devices, replayed", headings, rows())
