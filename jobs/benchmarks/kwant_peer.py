"""Times the spectral density of a disordered 256 x 256 grid at one energy, with Kwant and with findgf, in turns.

findgf's time is its whole call: the checks, the analysis and the leads too. Kwant's is its modes and wave
functions, from a system that is finalised beforehand.
"""

import json
import sys
import time

import findgf
import kwant
import numpy as np
from harness import require

WIDTH = 256
ENERGY = 0.7


def main() -> None:
    disorder = 0.3 * (np.random.default_rng(1).random((WIDTH, WIDTH)) - 0.5)
    lattice = kwant.lattice.square(norbs=1)
    builder = kwant.Builder()
    for x, y in np.ndindex(WIDTH, WIDTH):
        builder[lattice(x, y)] = 4 + disorder[x, y]
    builder[lattice.neighbors()] = -1
    lead = kwant.Builder(kwant.TranslationalSymmetry((-1, 0)))
    lead[(lattice(0, y) for y in range(WIDTH))] = 4
    lead[lattice.neighbors()] = -1
    builder.attach_lead(lead)
    builder.attach_lead(lead.reversed())
    system = builder.finalized()
    device = findgf.from_kwant(system, mu=[100, ENERGY])

    times: dict[str, list[float]] = {"kwant": [], "findgf": []}
    for _ in range(int(sys.argv[1])):
        start = time.perf_counter()
        states = kwant.wave_function(system, ENERGY)
        expected = sum(filling * (abs(states(k)) ** 2).sum(axis=0) for k, filling in enumerate((1, 0.5))) / (2 * np.pi)
        middle = time.perf_counter()
        found = findgf.transport(device, [ENERGY], observables=[], per_energy=["spectral_density"]).spectral_density
        times["kwant"].append(middle - start)
        times["findgf"].append(time.perf_counter() - middle)
        require(found is not None and np.allclose(found[0], expected, rtol=0, atol=1e-9), "the densities differ")
    print(json.dumps({**times, "mumps": "mumps" in kwant.solvers.default.smodule.__name__}))


if __name__ == "__main__":
    main()
