"""Fits the constants of src/analysis/step_costs.hpp to replayed solves, for Gr and G<.

It prints them in that file's form, and changes nothing. They steer the plans too, so fit again after taking them.
"""

import argparse
import contextlib
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import replayed_scaling
from harness import BUILD, compiled, table
from numpy.typing import NDArray
from scipy.optimize import least_squares

HEADER = Path(__file__).resolve().parents[2] / "src/analysis/step_costs.hpp"
# Moving a constant by a factor of e costs as much as this misfit of one run, so what the runs cannot tell stays.
STIFFNESS = 0.03
SHAPES = "256x256,512x512,100x1000,20x20x40,28x28x56,512x512:ballistic,20x20x40:ballistic,256x256:magnetic"

Reals = NDArray[np.float64]


def forecasts(planners: list["subprocess.Popen[str]"], values: Reals) -> Reals:
    seconds: list[str] = []
    for planner in planners:
        assert planner.stdin is not None and planner.stdout is not None
        print(*values.tolist(), file=planner.stdin, flush=True)
        seconds += planner.stdout.readline().split()
    return np.array(seconds, dtype=np.float64)


def main() -> None:
    parser = argparse.ArgumentParser(prog="jobs/fit", description=__doc__)
    parser.add_argument("--shapes", default=SHAPES, help="each with its kind, unless that is damped")
    parser.add_argument("--ranks", default="1,2,4,8,16,32,64")
    parser.add_argument("--repeat", type=int, default=3, help="solves to take the fastest of")
    options = parser.parse_args()
    constants = dict(re.findall(r"double (\w+) = (\S+);", HEADER.read_text()))
    start = np.array([1.0, *constants.values()], dtype=np.float64)  # the core's slowness comes first
    counts = options.ranks.split(",")
    with contextlib.ExitStack() as stack:
        runs, planners = [], []
        for shape in options.shapes.split(","):
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            size, _, kind = shape.partition(":")
            compiled("write", size, kind or "damped", folder)
            runs += [
                (shape, n, replayed_scaling.measure(folder, int(n), True, options.repeat, [])["solve"]) for n in counts
            ]
            words = [
                str(BUILD / "findgf_forecasts"),
                str(folder),
                "general" if kind == "magnetic" else "symmetric",
                *counts,
            ]
            planners.append(
                stack.enter_context(subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True))
            )
            forecasts(planners[-1:], start)  # its planning must not disturb the next replay
        replayed = np.array([seconds for *_, seconds in runs])

        def misfit(logs: Reals) -> Reals:
            logs = np.pad(logs, (0, len(start) - len(logs)))
            return np.concatenate([np.log(forecasts(planners, start * np.exp(logs)) / replayed), STIFFNESS * logs[1:]])

        pace = least_squares(misfit, np.zeros(1), diff_step=1e-4)
        fit = least_squares(misfit, np.pad(pace.x, (0, len(constants))), diff_step=1e-4, ftol=1e-4)
    rows = [
        [*run, float(np.exp(old)), float(np.exp(new))] for run, old, new in zip(runs, pace.fun, fit.fun, strict=False)
    ]
    table("Predicted over replayed", ["device", "ranks", "replayed, s", "as they are", "fitted"], rows)
    print(f"\nThis core takes {np.exp(fit.x[0]):.2f} of the nominal one's time.\n")
    for name, value in zip(constants, (start * np.exp(fit.x))[1:], strict=True):
        print(f"  double {name} = {value:.3g};")


if __name__ == "__main__":
    main()
