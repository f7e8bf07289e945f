"""Times findgf and TBtrans on the same input, and prints JSON: tbtrans_peer.py REPEAT. It needs sisl."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import h5py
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
  Bloch 1 {bloch} 1
%endblock
%block TBT.Elec.Right
  HS electrode.TSHS
  semi-inf-direction +a1
  electrode-position end -1
  Bloch 1 {bloch} 1
%endblock
"""


def write_device(folder: Path, electrode: Any, bloch: int, length: int) -> Any:
    """With a random potential between the electrodes."""
    device = electrode.tile(bloch, 1).tile(length, 0)
    device.set_nsc(a=1)
    ends = electrode.no * bloch
    potential = np.random.default_rng(1).uniform(-0.1, 0.1, device.no)
    potential[: 2 * ends] = potential[-2 * ends :] = 0
    h = device.tocsr(0)
    device = sisl.Hamiltonian.fromsp(
        device.geometry, h + sp.diags(potential, shape=h.shape), S=device.Sk(format="sc:csr")
    )
    electrode.write(folder / "electrode.TSHS")
    device.write(folder / "device.TSHS")
    return device


def graphene_sheet(folder: Path) -> tuple[Any, dict[str, Any]]:
    """Third neighbours with their overlap: 4608 orbitals between electrodes of 384."""
    geometry = sisl.geom.graphene(atoms=sisl.Atom(6, R=2.9), orthogonal=True).tile(2, 0)
    geometry.set_nsc([3, 5, 1])
    electrode = sisl.Hamiltonian(geometry, orthogonal=False)
    electrode.construct([(0.1, 1.5, 2.5, 2.9), ((0.0, 1.0), (-2.7, 0.07), (-0.2, 0.02), (-0.18, 0.01))])
    return write_device(folder, electrode, 48, 14), {
        "bloch": 48,
        "k": "0. 0.23 0. 1.",
        "low": -2,
        "high": 2,
        "points": 40,
    }


def square_ribbon(folder: Path) -> tuple[Any, dict[str, Any]]:
    """200 x 250 atoms."""
    atom = sisl.Geometry([0, 0, 0], sisl.Atom(1, R=1.1), sisl.Lattice([1, 1, 10], nsc=[3, 3, 1]))
    geometry = atom.tile(200, 1)
    geometry.set_nsc(b=1)
    electrode = sisl.Hamiltonian(geometry)
    electrode.construct([(0.1, 1.1), (0.0, -1.0)])
    return write_device(folder, electrode, 1, 252), {
        "bloch": 1,
        "k": "0. 0. 0. 1.",
        "low": -3.5,
        "high": -2.5,
        "points": 20,
    }


def timed(command: list[Any], folder: Path) -> float:
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def compare(folder: Path, text: str, has_dos: bool, repeat: int) -> dict[str, Any]:
    (folder / "RUN.fdf").write_text(text)
    start = time.perf_counter()
    convert(folder / "RUN.fdf", folder / "converted")
    converting = time.perf_counter() - start
    times = []
    for _ in range(repeat):
        (folder / "peer.TBT.nc").unlink(missing_ok=True)
        theirs = timed([os.environ.get("TBTRANS", "tbtrans"), "RUN.fdf"], folder)
        times.append([theirs, timed([BUILD / "findgf", "transport", "converted/device.toml", "-o", "out"], folder)])
    with h5py.File(folder / "out/results.h5") as ours, h5py.File(folder / "peer.TBT.nc") as peer:
        pairs = [(ours["transmission"][:, 1, 0], peer["Left/Right.T"][0])]
        if has_dos:
            pairs.append((ours["dos"][:], peer["DOS"][0].sum(axis=1) / sisl.unit.siesta.unit_convert("Ry", "eV")))
        off = max(abs(got - expected).max() / abs(expected).max() for got, expected in pairs)
    require(off < 1e-3, f"findgf and TBtrans differ by {off}")
    return {"times": times, "converting": converting, "off": off}


def main() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    runs = []
    for make in (graphene_sheet, square_ribbon):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            device, keys = make(folder)
            # One slice that parts the electrodes, which TBtrans folds them onto.
            cell = device.na // round(
                device.cell[0, 0] / sisl.get_sile(folder / "electrode.TSHS").read_lattice().cell[0, 0]
            )
            smallest = f"TBT.Atoms.Device [{device.na // 2 + 1} -- {device.na // 2 + cell}]\n"
            for what, has_dos, more in (("T and DOS", True, ""), ("T, smallest region", False, smallest)):
                found = compare(folder, INPUT.format(dos=has_dos, **keys) + more, has_dos, int(sys.argv[1]))
                runs.append({"name": make.__name__, "what": what, "energies": keys["points"]} | found)
    print(json.dumps(runs))


if __name__ == "__main__":
    main()
