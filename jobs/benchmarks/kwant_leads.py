"""Times wide leads and whole energies with Kwant and with findgf, in turns.

Each lead has a random potential across it, so that it falls into no sectors. Both codes are set up beforehand. Kwant's
leads are its two calls of modes(). findgf's are a whole energy of a device one cell long, which is a little more.
"""

import itertools
import json
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import findgf
import kwant
import numpy as np
from harness import require

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
RANDOM = np.random.default_rng(1)


def disorder() -> float:
    return 0.2 * (RANDOM.random() - 0.5)


def zigzag_ribbon() -> Any:
    lattice = kwant.lattice.honeycomb(norbs=1)
    wire = kwant.Builder(kwant.TranslationalSymmetry((-1, 0)))
    wire[lattice.shape(lambda place: -0.4 < place[1] < 150, (0, 0))] = 0
    for site in list(wire.sites()):
        wire[site] = disorder()
    wire[lattice.neighbors()] = -1
    return wire


def rashba_strip() -> Any:
    lattice = kwant.lattice.square(norbs=2)
    wire = kwant.Builder(kwant.TranslationalSymmetry((-1, 0)))
    for y in range(120):
        wire[lattice(0, y)] = (4 + disorder()) * np.eye(2)
    for step, spin in (((1, 0), PAULI[1]), ((0, 1), -PAULI[0])):
        wire[kwant.HoppingKind(step, lattice)] = -np.eye(2) + 0.1j * spin
    return wire


def cubic_wire() -> Any:
    lattice = kwant.lattice.cubic(norbs=1)
    wire = kwant.Builder(kwant.TranslationalSymmetry((-1, 0, 0)))
    for y, z in itertools.product(range(16), repeat=2):
        wire[lattice(0, y, z)] = 7.2 + disorder()
    wire[lattice.neighbors(1)] = -1
    wire[lattice.neighbors(2)] = -0.1
    return wire


def device_of(wire: Any, cells: int) -> Any:
    system = kwant.Builder()
    start = wire.symmetry.to_fd(next(iter(wire.sites())))
    system.fill(wire, lambda site: 0 <= wire.symmetry.which(site)[0] < cells, start)
    system.attach_lead(wire)
    system.attach_lead(wire.reversed())
    return system.finalized()


def timed(work: Callable[..., Any], *arguments: object) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def compare(wire: Any, cells: int, energies: list[float], repeats: int) -> Iterator[dict[str, Any]]:
    system = device_of(wire, cells)
    whole, short = (
        findgf.Calculator(findgf.from_kwant(each), observables=["transmission"])
        for each in (system, device_of(wire, 1))
    )
    for energy in energies:
        times = []
        # findgf would know its leads at an energy that it has had.
        for moved in energy + 1e-3 * np.arange(repeats):
            modes = sum(timed(lead.modes, moved)[0] for lead in system.leads)
            theirs, matrix = timed(kwant.smatrix, system, moved)
            ours, results = timed(whole.evaluate, [moved])
            require(abs(results.transmission[0, 1, 0] - matrix.transmission(1, 0)) < 1e-8, "the transmissions differ")
            times.append((modes, timed(short.evaluate, [moved])[0], theirs, ours))
        orbitals = len(system.leads[0].cell_hamiltonian())
        yield {"orbitals": orbitals, "energy": energy, "channels": int(matrix.num_propagating(0)), "times": times}


def main() -> None:
    require("mumps" in kwant.solvers.default.smodule.__name__, "this Kwant has no MUMPS")
    cases = [
        (zigzag_ribbon, 150, [0.2, 0.5, 0.9]),
        (rashba_strip, 200, [0.5, 1.5, 3.0]),
        (cubic_wire, 40, [1.5, 3.5, 6.0]),
    ]
    rows = [
        {"name": make.__name__, **row}
        for make, cells, energies in cases
        for row in compare(make(), cells, energies, int(sys.argv[1]))
    ]
    print(json.dumps(rows))


if __name__ == "__main__":
    main()
