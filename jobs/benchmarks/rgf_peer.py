"""Times findgf beside the NumPy RGF, in turns and on one core. Arguments: a name in HOSTS, and the turns."""

import json
import sys
from functools import partial
from typing import Any

import findgf
import numpy as np
from harness import in_turns, require
from host_matrices import HOSTS, Host
from numpy_rgf import Blocks, green_functions


def largest_error(host: Host, found: Any, exact: Blocks) -> float:
    """On the diagonal and lower blocks. Of a sparse result, only the stored entries count."""
    cuts, worst = np.cumsum([0, *host.sizes]), 0.0
    for down in 0, 1:
        for i, block in enumerate(exact[down]):
            if host.sparse is None:
                error = found[down][i] - block
            else:
                part = found[cuts[i + down] : cuts[i + down + 1], cuts[i] : cuts[i + 1]].tocoo()
                error = part.data - block[part.row, part.col]
            worst = max(worst, abs(error).max() / abs(exact[0][i]).max())
    return worst


def main() -> None:
    host = HOSTS[sys.argv[1]]()
    a, *sigmas = host.blocks if host.sparse is None else host.sparse
    solver: Any = findgf.BlockSolver(host.sizes) if host.sparse is None else findgf.Solver(a, sigmas)

    def ours(count: int) -> list[Any]:
        result = solver.solve(a, sigmas[:count])
        return [result[0], *result[1]] if host.sparse is None else [result.gr, *result.gless]

    def theirs(count: int) -> list[Blocks]:
        return green_functions(host.blocks[0], host.blocks[1 : 1 + count])

    error = max(largest_error(host, *pair) for pair in zip(ours(2), theirs(2), strict=True))
    require(error < 1e-8, f"findgf and RGF differ by {error:.0e}")
    print(json.dumps([in_turns([partial(ours, k), partial(theirs, k)], int(sys.argv[2])) for k in range(3)]))


if __name__ == "__main__":
    main()
