"""The parts of the benchmark for the matrices of host codes, and that beside another build."""

import argparse
import os
import re
import statistics
import sys
from pathlib import Path

from harness import Rows, compiled, in_python, median_ratio, table
from host_matrices import HOSTS

PYTHON = [os.environ.get("FINDGF_HOST_PYTHON", sys.executable)]
# An RGF gets to keep its memory from turn to turn, as findgf does. Fresh pages would double its time on a chain.
KEEPING_MEMORY = ["env", f"MALLOC_TRIM_THRESHOLD_={2**40}", f"MALLOC_MMAP_THRESHOLD_={2**25}", *PYTHON]


def rgf(options: argparse.Namespace, _: Path) -> None:
    def rows() -> Rows:
        for name in filter(re.compile(options.hosts).search, HOSTS):
            runs = in_python("rgf_peer.py", name, options.repeat, start=KEEPING_MEMORY)
            yield [name, statistics.median(runs[0][1]), *(round(median_ratio(*run), 2) for run in runs)]

    coretype = os.environ.get("OPENBLAS_CORETYPE", "unset")
    headings = ["matrix", "RGF's Gr, s", "Gr", "and G<", "and G>"]
    table(f"findgf's time over a NumPy RGF's, on one core (OPENBLAS_CORETYPE {coretype})", headings, rows())


def quatrex(options: argparse.Namespace, _: Path) -> None:
    def rows() -> Rows:
        for shape in (32, 32, 16), (16, 64, 16), (32, 32, 1), (16, 64, 1), (32, 8, 16):
            runs = in_python("quatrex_peer.py", *shape, options.repeat, start=KEEPING_MEMORY)
            yield [*shape, statistics.median(runs[1][1]), *(round(median_ratio(*run), 2) for run in runs)]

    headings = ["blocks", "rows", "energies", "RGF's solve, s", "selected_inv", "selected_solve", "with the current"]
    table("findgf.quatrex's time over that of QuaTrEx's RGF, on one core", headings, rows())


def kwant_ring(options: argparse.Namespace, _: Path) -> None:
    def rows() -> Rows:
        for ring, turns in in_python("kwant_ring.py", options.repeat):
            first, our_first, sweep, our_sweep = map(list, zip(*turns, strict=True))
            yield [*ring, statistics.median(sweep), median_ratio(first, our_first), median_ratio(sweep, our_sweep)]

    headings = ["diameter", "hole", "leads", "functions", "Kwant's sweep, s", "first call", "eight energies"]
    table("kwant.smatrix's time over findgf.kwant.smatrix's, on one core", headings, rows())


def blocks(options: argparse.Namespace, _: Path) -> None:
    def rows() -> Rows:
        for count, width in (256, 32), (64, 128), (16, 400):
            peak, needed = in_python("dense_blocks.py", count, width, 0, start=PYTHON)
            one, two = in_python("dense_blocks.py", count, width, options.repeat, start=["mpirun", "-n", 2, *PYTHON])
            yield [f"{count} of {width}", round(peak / 1e6), peak / needed, median_ratio(one, two)]

    headings = ["blocks", "peak, MB", "over inputs, results and RGF's factors", "two ranks' speed-up"]
    table("Dense blocks, Gr with G< and G>", headings, rows())


def meshes(options: argparse.Namespace, folder: Path) -> None:
    def rows() -> Rows:
        for shape, kind in ("512x512", "damped"), ("100x1000", "damped"), ("512x512", "magnetic"):
            compiled("write", shape, kind, folder)
            times = in_python("other_build.py", os.environ["FINDGF_OTHER_BUILD"], folder, options.repeat, start=PYTHON)
            yield [f"{shape}:{kind}", *(median_ratio(*times[name]) for name in ("analysis", "gr", "gr_and_gless"))]

    table("This build's time over the other's, on one core", ["problem", "analysis", "Gr", "Gr and G<"], rows())
