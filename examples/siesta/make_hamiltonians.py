"""Writes what SIESTA would for RUN.fdf, from a tight-binding model: python3 make_hamiltonians.py DIR."""

import shutil
import sys
from pathlib import Path

import sisl

if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
    sys.exit(__doc__)
folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)
shutil.copy(Path(__file__).with_name("RUN.fdf"), folder)

electrode = sisl.Hamiltonian(sisl.geom.graphene(orthogonal=True), orthogonal=False)
electrode.construct([(0.1, 1.5), ((0, 1), (-2.7, 0.1))])
electrode.write(folder / "electrode.TSHS")

device = electrode.tile(4, 1).tile(7, 0)
impurity = device.na // 2
device[impurity, impurity] = -5, 1
device.write(folder / "device.TSHS")
