"""Strong scaling of a whole `findgf transport`, timed or replayed: `jobs/scaling --device`."""

import argparse
import time
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from harness import findgf, require
from matplotlib.figure import Figure
from numpy.typing import NDArray
from replay import computing_shares, load, replay
from replayed_scaling import BINS, draw, recording_in

Row = dict[str, Any]
# The loops may take another path for a change in rounding, and then agree only to their tolerances.
LARGEST_DIFFERENCE = 1e-3


def results_in(folder: Path) -> list[NDArray[np.float64]]:
    with h5py.File(folder / "results.h5") as file:
        return [file[name][:] for name in ("transmission", "density", "dos") if name in file]


def timed(options: argparse.Namespace, folder: Path, ranks: int) -> Row:
    start = time.perf_counter()
    report = findgf(ranks, folder / "out", "transport", options.device, *options.findgf, launcher=options.launcher)
    return {"job": time.perf_counter() - start, "peak_bytes": report["peak_bytes"]}


def replayed(options: argparse.Namespace, folder: Path, ranks: int) -> Row:
    wrapper = recording_in(folder, on_one_core=ranks > options.cores)
    report = findgf(ranks, folder / "out", "transport", options.device, *options.findgf, wrapper=wrapper)
    timelines = replay(load(folder, ranks))
    # The command reads the clock before the device file, and after it has written the results.
    start, *_, end = timelines[0].clock_reads
    shares = computing_shares(timelines, start, end, BINS)
    idle = float(1 - shares.mean())
    return {"job": end - start, "idle": idle, "peak_bytes": report["peak_bytes"], "shares": shares}


def draw_efficiency(rows: list[Row], title: str, path: Path) -> None:
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    panel = figure.subplots()
    panel.plot([str(row["ranks"]) for row in rows], [row["efficiency"] or np.nan for row in rows], "o-")
    panel.set(xlabel="ranks", ylabel="timed efficiency", ylim=(0, 1.1), title=title)
    figure.savefig(path, dpi=110)


def measure(options: argparse.Namespace, folder: Path, title: str) -> list[Row]:
    rows: list[Row] = []
    reference: list[NDArray[np.float64]] = []
    for ranks in options.ranks:
        row = {"ranks": ranks} | (replayed if options.mode == "replay" else timed)(options, folder, ranks)
        found = results_in(folder / "out")
        reference = reference or found
        apart = (abs(a - b).max() / (abs(b).max() or 1) for a, b in zip(found, reference, strict=True))
        row["difference"] = difference = float(max(apart, default=0))
        require(difference < LARGEST_DIFFERENCE, f"on {ranks} ranks the results are off the first by {difference:.1e}")
        first = rows[0] if rows else row
        counts = options.mode == "replay" or max(ranks, first["ranks"]) <= options.cores
        row["efficiency"] = first["ranks"] * first["job"] / (ranks * row["job"]) if counts else ""
        rows.append(row)
    if options.mode == "replay":
        draw(rows, "job", title, options.output / "scaling.png")
    else:
        draw_efficiency(rows, title, options.output / "scaling.png")
    return [{key: value for key, value in row.items() if key != "shares"} for row in rows]
