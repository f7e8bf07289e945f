"""Times the ladders of a device file in real space and in some counts of modes: wire_ladders.py FILE COUNT...

The clock stops before the modes are checked, which a loop does only once.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import findgf
import numpy as np


def solved(template: Path, modes: str) -> tuple[float, Any]:
    file = template.with_name(f"modes-{modes}.toml")
    file.write_text(template.read_text().replace('"auto"', modes))
    ends = []

    def progress(done: int, total: int) -> None:
        if done == total:
            ends.append(time.perf_counter())

    start = time.perf_counter()
    results = findgf.transport(file, progress=progress)
    return ends[0] - start, results


def off(own: Any, exact: Any) -> float:
    return float(np.abs(own - exact).max() / np.abs(exact).max())


def main() -> None:
    template = Path(sys.argv[1])
    theirs, exact = solved(template, "0")
    rows: list[list[object]] = [["real space", theirs, 1, 0, 0, 0]]
    for modes in sys.argv[2:]:
        ours, own = solved(template, modes)
        slices = [np.reshape(each.density, (np.shape(own.subbands)[1], -1)).sum(axis=1) for each in (own, exact)]
        rows.append(
            [modes, ours, theirs / ours, off(own.current, exact.current), off(*slices), off(own.density, exact.density)]
        )
    print(json.dumps(rows))


if __name__ == "__main__":
    main()
