"""Times findgf.kwant.smatrix beside kwant.smatrix, in turns and on one core. Each turn starts with nothing kept."""

import json
import sys
import time
from typing import Any

import findgf.kwant
import kwant
import numpy as np
from harness import require

ENERGIES = np.linspace(0.2, 0.9, 8)
PARAMS = {"flux": 0.3, "tilt": 1e-4}
# The ring's diameter, its hole's, the leads' width, and what is a function.
RINGS = [
    (260, 130, 40, "nothing"),
    (260, 130, 40, "a cut"),
    (260, 130, 40, "all"),
    (260, 60, 130, "nothing"),
    (20, 10, 6, "nothing"),
]


def ring(diameter: int, hole: int, width: int, functions: str) -> Any:
    lattice = kwant.lattice.square(norbs=1)
    builder = kwant.Builder()
    inside = lattice.shape(lambda at: hole <= 2 * np.hypot(*at) < diameter, (0, hole // 2 + 1))
    builder[inside] = (lambda site, tilt: 4 + tilt * site.tag[0]) if functions == "all" else 4
    builder[lattice.neighbors()] = -1

    def hopping(to: Any, source: Any, flux: float) -> complex:
        return complex(-np.exp(1j * flux * (to.tag[0] == 1 and to.tag[1] < 0) * (to.tag[0] - source.tag[0])))

    for pair in list(kwant.builder.HoppingKind((1, 0), lattice)(builder)):
        if functions == "all" or (functions == "a cut" and pair[0].tag[0] == 1):
            builder[pair] = hopping
    lead = kwant.Builder(kwant.TranslationalSymmetry((-1, 0)))
    lead[(lattice(0, y - width // 2) for y in range(width))] = 4
    lead[lattice.neighbors()] = -1
    builder.attach_lead(lead)
    builder.attach_lead(lead.reversed())
    return builder.finalized()


def sweep(smatrix: Any, system: Any, **options: int) -> tuple[list[float], list[float]]:
    seconds, transmissions = [], []
    for energy in ENERGIES:
        start = time.perf_counter()
        transmissions.append(smatrix(system, energy, params=PARAMS, **options).transmission(1, 0))
        seconds.append(time.perf_counter() - start)
    return seconds, transmissions


def main() -> None:
    require("mumps" in kwant.solvers.default.smodule.__name__, "this Kwant has no MUMPS")
    runs = []
    for each in RINGS:
        system, turns = ring(*each), []
        for _ in range(int(sys.argv[1])):
            findgf.kwant.forget()
            theirs, expected = sweep(kwant.smatrix, system)
            ours, found = sweep(findgf.kwant.smatrix, system, threads=1)
            require(np.allclose(found, expected, rtol=0, atol=1e-8), "the transmissions differ")
            turns.append([theirs[0], ours[0], sum(theirs), sum(ours)])
        runs.append([each, turns])
    print(json.dumps(runs))


if __name__ == "__main__":
    main()
