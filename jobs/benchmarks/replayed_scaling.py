"""Strong scaling on a machine with too few cores: `jobs/scaling replay`."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from harness import BUILD, call, matrix_files, solve
from matplotlib.figure import Figure
from replay import SEND, computing_shares, draw_timeline, load, replay

Row = dict[str, Any]
BINS = 1000


def recording_in(folder: Path, on_one_core: bool = False) -> list[str]:
    """The words before each rank's command. On one core all ranks advance alike, so each asks for as much work."""
    # A rank that waits has to give way, or most of the run would be spent on it.
    os.environ.update(OMPI_MCA_mpi_yield_when_idle="1", OMPI_MCA_hwloc_base_binding_policy="none")
    pinned = ["taskset", "--cpu-list", str(max(os.sched_getaffinity(0)))] if on_one_core else []
    return [*pinned, "env", f"LD_PRELOAD={BUILD / 'libfindgf_recorder.so'}", f"FINDGF_RECORDING={folder}"]


def measure(folder: Path, ranks: int, lesser: bool, repeat: int, options: list[str], build: Path = BUILD) -> Row:
    """One rank count's replayed phases, with its fastest solve's `shares` of computing over time."""
    report = solve(folder, ranks, lesser, "--repeat", repeat, *options, wrapper=recording_in(folder), build=build)
    recordings = load(folder, ranks)
    timelines = replay(recordings)
    # The command reads the clock at its start, after reading, after the analysis and after each solve.
    reads = np.array(timelines[0].clock_reads[: 3 + repeat])
    read, analyse, *solves = np.diff(reads)
    fastest = 2 + int(np.argmin(solves))
    shares = computing_shares(timelines, reads[fastest], reads[fastest + 1], BINS)
    return {
        "ranks": ranks,
        "read": float(read),
        "analyse": float(analyse),
        "solve": float(min(solves)),
        "median_solve": float(np.median(solves)),
        "wall_solve": report["seconds"]["solve"],
        "computing": float(shares.mean() * ranks * min(solves)),
        "idle": float(1 - shares.mean()),
        "peak_bytes": report["peak_bytes"],
        "most_messages": max(sum(event[1] == SEND for event in events) for events in recordings),
        "shares": shares,
    }


def predicted_seconds(folder: Path, counts: list[int], lesser: bool, options: list[str]) -> list[float]:
    ranks = ",".join(map(str, counts))
    text = call([BUILD / "findgf", "analyse", *matrix_files(folder, lesser), "--ranks", ranks, "--json", *options])
    return [prediction["seconds"] for prediction in json.loads(text)["predictions"]]


def summarise(measured: list[Row], predicted: list[float], cores: int) -> list[Row]:
    first = measured[0]
    return [
        {
            **{key: row[key] for key in ("ranks", "read", "analyse", "solve")},
            "speed_up": first["ranks"] * first["solve"] / row["solve"],
            "efficiency": first["ranks"] * first["solve"] / row["solve"] / row["ranks"],
            "predicted_speed_up": first["ranks"] * predicted[0] / seconds,
            "computing_over_first": row["computing"] / first["computing"],
            "idle": row["idle"],
            "replayed_over_wall": row["median_solve"] / row["wall_solve"] if row["ranks"] <= cores else "",
            "peak_bytes": row["peak_bytes"],
        }
        for row, seconds in zip(measured, predicted, strict=True)
    ]


def draw(measured: list[Row], phase: str, title: str, path: Path) -> None:
    shown = [row for row in measured if row["ranks"] > 1] or measured
    figure = Figure(figsize=(10, 0.6 + 2.2 * len(shown)), layout="constrained")
    for axes, row in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        draw_timeline(axes, row["shares"], row[phase])
    figure.supxlabel(f"replayed seconds of one {phase}")
    figure.suptitle(title)
    figure.savefig(path, dpi=110)
