"""Reproduces the results of Li and Darve on N x N five-point meshes, as paper.md and paper.png."""

import argparse
import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from harness import compiled, solve, table
from matplotlib.figure import Figure

WIDE = ["--separators", "wide", "--handover", "leaves"]
PUBLISHED = [*WIDE, "--no-tiling"]
VARIANTS = {
    "RGF, general": ["--method", "rgf", "--no-symmetry"],
    "RGF": ["--method", "rgf"],
    "paper, dense": [*PUBLISHED, "--merge", "dense", "--no-symmetry"],
    "paper, optimised": PUBLISHED,
    "default": [],
}
RIVALS = {"paper, dense": "RGF, general", "paper, optimised": "RGF", "default": "RGF"}
PAPERS_SHARES = {
    "parallel-inverse": (51.4, 52.6, 61.5, 60.1),
    "sequential-inverse": (53.0, 54.0, 55.8, 55.7),
    "block-lu": (59.1, 57.9, 53.9, 54.3),
    "naive-lu": (59.0, 62.5, 76.0, 74.4),
}
# The report for each variant, for Gr or with G<, and for each size.
Runs = dict[tuple[str, bool], list[dict[str, Any]]]


def merges() -> str:
    counted = compiled("merges")
    rows = [
        [
            method,
            ", ".join(map(str, shares)),
            ", ".join(f"{100 * a / b:.1f}" for a, b in zip(counted[method], counted["dense"], strict=True)),
        ]
        for method, shares in PAPERS_SHARES.items()
    ]
    return table(
        "One merge, in % of the dense one, for the paper's four shapes", ["method", "the paper", "counted"], rows
    )


def whole_solves(folder: Path, n: int) -> str:
    steps = {
        "dense": VARIANTS["paper, dense"],
        **{method: [*PUBLISHED, "--merge", method, "--no-symmetry"] for method in PAPERS_SHARES},
        "the cheapest for each step": [*PUBLISHED, "--no-symmetry"],
        "symmetry alone": [*PUBLISHED, "--merge", "dense"],
        "symmetry and blocks": PUBLISHED,
        "and tiling": WIDE,
        "default": [],
    }
    compiled("write", f"{n}x{n}", "mesh", folder)
    runs = {name: [solve(folder, 1, lesser, *options) for lesser in (False, True)] for name, options in steps.items()}
    rows = []
    for name, pair in runs.items():
        shares = [
            f"{run['multiply_adds'] / base['multiply_adds']:.0%}" for run, base in zip(pair, runs["dense"], strict=True)
        ]
        rows.append(
            [
                name,
                pair[0]["multiply_adds"] / n**3,
                *shares,
                pair[0]["seconds"]["solve"],
                pair[0]["last_steps"],
                pair[0]["merge_fallbacks"],
            ]
        )
    headings = ["variant", "Gr, N³", "Gr", "Gr and G<", "Gr, s", "last steps", "fallbacks"]
    return table(f"A whole solve at N = {n}, counted against the dense one", headings, rows)


def sweep(folder: Path, sizes: list[int]) -> Runs:
    runs: Runs = {(name, lesser): [] for name in VARIANTS for lesser in (False, True)}
    for n in sizes:
        compiled("write", f"{n}x{n}", "mesh", folder)
        for (name, lesser), reports in runs.items():
            repeat = max(1, min(200, 100_000 // n**2))
            reports.append(solve(folder, 1, lesser, *VARIANTS[name], "--repeat", repeat, "--entries", "diagonal"))
            reports[-1]["time"] = reports[-1]["seconds"]["solve"]
    return runs


def crossover(sizes: list[int], ours: list[float], theirs: list[float]) -> str:
    """The size from which `ours` stays below, between the sizes measured."""
    gaps = np.log(np.divide(ours, theirs))
    behind = np.flatnonzero(gaps > 0)
    if len(behind) in (0, len(sizes)) or behind[-1] == len(sizes) - 1:
        return f"over {sizes[-1]}" if len(behind) else f"under {sizes[0]}"
    k = behind[-1]
    return f"{sizes[k] * (sizes[k + 1] / sizes[k]) ** (gaps[k] / (gaps[k] - gaps[k + 1])):.0f}"


def laws(runs: Runs, sizes: list[int]) -> str:
    def series(name: str, lesser: bool, key: str) -> list[float]:
        return [report[key] for report in runs[name, lesser]]

    def exponent(name: str, lesser: bool, key: str) -> float:
        return float(np.polyfit(np.log(sizes[-3:]), np.log(series(name, lesser, key)[-3:]), 1)[0])

    def memory(name: str, k: int) -> int:
        peaks = series(name, True, "peak_bytes")
        return round((peaks[k] - peaks[0]) / sizes[k] ** 2 / math.log2(sizes[k]))

    kinds = [(lesser, key) for key in ("multiply_adds", "time") for lesser in (False, True)]
    headings = ["Gr, counted", "with G<, counted", "Gr, timed", "with G<, timed"]
    growth = [
        [name, *(exponent(name, *kind) for kind in kinds), memory(name, -3), memory(name, -1)] for name in VARIANTS
    ]
    crossings = [
        [name, rival, *(crossover(sizes, series(name, *kind), series(rival, *kind)) for kind in kinds)]
        for name, rival in RIVALS.items()
    ]
    return table(
        f"The power of N from {sizes[-3]} to {sizes[-1]}, and the bytes per N² log₂N with G<",
        ["variant", *headings, f"bytes at {sizes[-3]}", f"bytes at {sizes[-1]}"],
        growth,
    ) + table("The N at which FIND overtakes RGF", ["variant", "against", *headings], crossings)


def draw(runs: Runs, sizes: list[int], path: Path) -> None:
    figure = Figure(figsize=(10, 7), layout="constrained")
    shown = [
        (False, "time", "seconds, Gr"),
        (True, "time", "seconds, Gr and G<"),
        (False, "multiply_adds", "multiply-adds, Gr"),
        (True, "peak_bytes", "peak bytes, Gr and G<"),
    ]
    for panel, (lesser, key, label) in zip(figure.subplots(2, 2).flat, shown, strict=True):
        for name in VARIANTS:
            panel.loglog(
                sizes,
                [report[key] for report in runs[name, lesser]],
                "o--" if "RGF" in name else "o-",
                label=name,
                markersize=3,
            )
        panel.set(xlabel="N", ylabel=label)
        panel.grid(alpha=0.3)
    figure.axes[0].legend()
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(prog="jobs/paper", description=__doc__)
    parser.add_argument("--largest", type=int, choices=[64, 128, 256, 512], default=256)
    parser.add_argument("--output", type=Path, default=Path("results/paper"))
    options = parser.parse_args()
    sizes = [n for n in (8, 16, 24, 32, 64, 128, 256, 512) if n <= options.largest]
    options.output.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        text = merges() + whole_solves(Path(folder), min(256, options.largest))
        runs = sweep(Path(folder), sizes)
    (options.output / "paper.md").write_text(text + laws(runs, sizes))
    draw(runs, sizes, options.output / "paper.png")


if __name__ == "__main__":
    main()
