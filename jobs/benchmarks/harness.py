"""Runs the built programs for the benchmarks, and sets out their results."""

import json
import os
import shlex
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

BUILD = Path(os.environ.get("FINDGF_BUILD", Path(__file__).resolve().parents[2] / "build"))
GOOD_RESIDUAL = 1e-9
# A rank is on one core, unless a benchmark asks for threads.
os.environ["OMP_NUM_THREADS"] = "1"

Rows = Iterator[list[object]]


def call(command: Sequence[object]) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, stdin=subprocess.DEVNULL, check=False)
    if done.returncode:
        sys.exit(f"{shlex.join(words)} has failed with status {done.returncode}:\n{done.stderr}")
    return done.stdout


def compiled(*arguments: object) -> Any:
    """A command of findgf_benchmark."""
    return json.loads(call([BUILD / "findgf_benchmark", *arguments]))


def require(condition: bool, fault: str) -> None:
    if not condition:
        sys.exit(f"A wrong answer is never fast: {fault}")


def findgf(
    ranks: int,
    output: Path,
    *arguments: object,
    launcher: str = "mpirun",
    wrapper: Sequence[str] = (),
    build: Path = BUILD,
) -> dict[str, Any]:
    """Runs the command, behind the `wrapper` on each rank, and returns its report."""
    start = [] if ranks == 1 and launcher.startswith("mpirun") else [*shlex.split(launcher), "-n", ranks]
    call([*start, *wrapper, build / "findgf", *arguments, "--output", output])
    report: dict[str, Any] = json.loads((output / "report.json").read_text())
    report["peak_bytes"] = max(rank["peak_bytes"] for rank in report["per_rank"])
    return report


def matrix_files(folder: Path, lesser: bool) -> list[object]:
    return [folder / "A.mtx", *(["--sigma-lesser", folder / "sigma.mtx"] if lesser else [])]


def solve(folder: Path, ranks: int, lesser: bool, *options: object, into: str = "out", **start: Any) -> dict[str, Any]:
    """Solves the folder's matrices into a subfolder, and checks the residual."""
    report = findgf(ranks, folder / into, "solve", *matrix_files(folder, lesser), *options, **start)
    require(report["residual"] < GOOD_RESIDUAL and not report["warnings"], f"the residual is {report['residual']}")
    return report


def cores() -> int:
    tasks = int(os.environ.get("SLURM_NTASKS", 0))
    return tasks * int(os.environ.get("SLURM_CPUS_PER_TASK", 1)) or len(os.sched_getaffinity(0))


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Prints Markdown a row at a time, as the rows are measured, and returns it."""
    lines = ["", title, "", "| " + " | ".join(headings) + " |", "|---" * len(headings) + "|"]
    print("\n".join(lines), flush=True)
    for row in rows:
        cells = [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row]
        lines.append("| " + " | ".join(cells) + " |")
        print(lines[-1], flush=True)
    return "\n".join(lines) + "\n"


def median_ratio(ours: list[float], theirs: list[float]) -> float:
    return statistics.median(a / b for a, b in zip(ours, theirs, strict=True))


def in_turns(works: Sequence[Callable[[], object]], turns: int) -> list[list[float]]:
    """Each one's seconds. A first turn, which meets fresh memory, is left out."""
    seconds: list[list[float]] = [[] for _ in works]
    for _ in range(turns + 1):
        for work, each in zip(works, seconds, strict=True):
            start = time.perf_counter()
            work()
            each.append(time.perf_counter() - start)
    return [each[1:] for each in seconds]


def in_python(script: str, *arguments: object, start: Sequence[object] = (sys.executable,)) -> Any:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    return json.loads(call([*start, Path(__file__).with_name(script), *arguments]))
