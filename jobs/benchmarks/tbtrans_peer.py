"""Times findgf and TBtrans on the same input, and prints JSON: tbtrans_peer.py REPEAT. It needs sisl."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import sisl
from findgf.convert import convert
from harness import BUILD, require

INPUT = """SystemLabel peer
TBT.HS device.TSHS
TBT.Elecs.Eta 1e-9 eV
TBT.CDF.Precision double
TBT.DOS.Gf {dos}
%block TBT.k
  list 1
  {k}
%endblock
%block TBT.Contours
  line
%endblock
%block TBT.Contour.line
  from {low} eV to {high} eV
  points {points}
  method mid-rule
%endblock
%block TBT.Elec.Left
  HS electrode.TSHS
  semi-inf-direction -a1
  electrode-position 1
  Bloch {bloch}
%endblock
%block TBT.Elec.Right
  HS electrode.TSHS
  semi-inf-direction +a1
  electrode-position end -1
  Bloch {bloch}
%endblock
"""


@dataclass
class Case:
    electrode: Any
    bloch: tuple[int, int]
    length: int  # in the electrode's cells
    k: str
    low: float
    high: float
    points: int

    def write(self, folder: Path) -> str:
        """With a random potential between the electrodes. Gives the smallest region that parts them."""
        slab = self.electrode.tile(self.bloch[0], 1).tile(self.bloch[1], 2)
        device = slab.tile(self.length, 0)
        device.set_nsc(a=1)
        potential = np.random.default_rng(1).uniform(-0.1, 0.1, device.no)
        potential[: 2 * slab.no] = potential[-2 * slab.no :] = 0
        h = device.tocsr(0)
        device = sisl.Hamiltonian.fromsp(
            device.geometry, h + sp.diags(potential, shape=h.shape), S=device.Sk(format="sc:csr")
        )
        self.electrode.write(folder / "electrode.TSHS")
        device.write(folder / "device.TSHS")
        first = self.length // 2 * slab.na
        return f"TBT.Atoms.Device [{first + 1} -- {first + slab.na}]\n"


def graphene_sheet() -> Case:
    """Third neighbours with their overlap: 4608 orbitals between electrodes of 384."""
    geometry = sisl.geom.graphene(atoms=sisl.Atom(6, R=2.9), orthogonal=True).tile(2, 0)
    geometry.set_nsc([3, 5, 1])
    electrode = sisl.Hamiltonian(geometry, orthogonal=False)
    electrode.construct([(0.1, 1.5, 2.5, 2.9), ((0.0, 1.0), (-2.7, 0.07), (-0.2, 0.02), (-0.18, 0.01))])
    return Case(electrode, (48, 1), 14, "0. 0.23 0. 1.", -2, 2, 40)


def fcc_metal() -> Case:
    """Gold's lattice along [111], with 9 orbitals an atom and random bonds out to 7.7 Å, which is three layers."""
    bond, reach, orbitals = 2.885, 7.7, 9
    across = bond * np.array([[0, 1, 0], [0, 0.5, 0.75**0.5]])
    step = across.sum(axis=0) / 3 + [bond * (2 / 3) ** 0.5, 0, 0]
    lattice = sisl.Lattice([[3 * step[0], 0, 0], *across], nsc=[3, 9, 9])
    places = np.array([0 * step, step, 2 * step - across.sum(axis=0)])
    geometry = sisl.Geometry(places, sisl.Atom(79, R=[reach] * orbitals), lattice)
    rng = np.random.default_rng(2)
    levels = np.diag([-2.0, 5, 5, 5, -4, -4, -4, -4, -4])
    blocks: dict[tuple[int, ...], Any] = {(0, 0, 0): (levels, np.eye(orbitals))}
    for steps in itertools.product(range(-5, 6), repeat=3):
        distance = np.linalg.norm(np.array(steps) @ [step, *across])
        if steps > (0, 0, 0) and distance < reach:
            h, s = np.exp(1.2 * (bond - distance)) * rng.normal(size=(2, orbitals, orbitals))
            blocks[steps] = 0.35 * h, 0.02 * s
            blocks[-steps[0], -steps[1], -steps[2]] = 0.35 * h.T, 0.02 * s.T
    wide = np.zeros((2, 3, orbitals, lattice.n_s, 3, orbitals))
    for (cell, offset), i, j in itertools.product(enumerate(lattice.offset(lattice.sc_off)), range(3), range(3)):
        key = np.rint(np.linalg.solve(np.array([step, *across]).T, places[j] + offset - places[i])).astype(int)
        wide[:, i, :, cell, j] = blocks.get(tuple(key), 0)
    h, s = (sp.csr_matrix(part.reshape(geometry.no, -1)) for part in wide)
    return Case(sisl.Hamiltonian.fromsp(geometry, h, S=s), (3, 3), 8, "0. 0.23 0.11 1.", -2, 2, 100)


def square_ribbon() -> Case:
    """200 x 250 atoms."""
    atom = sisl.Geometry([0, 0, 0], sisl.Atom(1, R=1.1), sisl.Lattice([1, 1, 10], nsc=[3, 3, 1]))
    geometry = atom.tile(200, 1)
    geometry.set_nsc(b=1)
    electrode = sisl.Hamiltonian(geometry)
    electrode.construct([(0.1, 1.1), (0.0, -1.0)])
    return Case(electrode, (1, 1), 252, "0. 0. 0. 1.", -3.5, -2.5, 20)


def timed(command: list[Any], folder: Path) -> float:
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, stdin=subprocess.DEVNULL, capture_output=True)
    return time.perf_counter() - start


def results_in(path: Path, has_dos: bool) -> list[Any]:
    file = sisl.get_sile(path)
    return [
        file.transmission(),
        *(
            [file.wk @ np.transpose(file.variables["DOS"][:][..., np.argsort(file.pivot())], (1, 0, 2))]
            if has_dos
            else []
        ),
    ]


def compare(folder: Path, text: str, has_dos: bool, repeat: int) -> dict[str, Any]:
    """The times of TBtrans, of findgf-tbtrans, and of the command on the converted input."""
    (folder / "RUN.fdf").write_text(text)
    convert(folder / "RUN.fdf", folder / "converted")
    times = []
    for _ in range(repeat):
        theirs = timed([os.environ.get("TBTRANS", "tbtrans"), "RUN.fdf"], folder)
        shutil.move(folder / "peer.TBT.nc", folder / "theirs.TBT.nc")
        ours = timed([Path(sys.executable).with_name("findgf-tbtrans"), "RUN.fdf"], folder)
        shutil.move(folder / "peer.TBT.nc", folder / "ours.TBT.nc")
        converted = timed([BUILD / "findgf", "transport", "converted/device.toml", "-o", "out"], folder)
        times.append([theirs, ours, converted])
    pairs = zip(*(results_in(folder / f"{who}.TBT.nc", has_dos) for who in ("ours", "theirs")), strict=True)
    off = max(abs(got - expected).max() / abs(expected).max() for got, expected in pairs)
    require(off < 1e-3, f"findgf and TBtrans differ by {off}")
    return {"times": times, "off": off}


def input_of(case: Case, has_dos: bool) -> str:
    keys = vars(case) | {"bloch": "1 {} {}".format(*case.bloch)}
    return INPUT.format(dos=has_dos, **keys)


def main() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    runs = []
    for make in (graphene_sheet, fcc_metal, square_ribbon):
        with tempfile.TemporaryDirectory() as name:
            folder, case = Path(name), make()
            smallest = case.write(folder)
            for what, has_dos, more in (("T and DOS", True, ""), ("T, smallest region", False, smallest)):
                found = compare(folder, input_of(case, has_dos) + more, has_dos, int(sys.argv[1]))
                runs.append({"name": make.__name__, "what": what, "energies": case.points} | found)
    print(json.dumps(runs))


if __name__ == "__main__":
    main()
