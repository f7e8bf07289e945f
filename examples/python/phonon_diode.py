"""A resonant diode's I-V curve with and without optical phonons: python3 phonon_diode.py PICTURE.png."""

import sys

import findgf
import numpy as np
from matplotlib.figure import Figure

FERMI, KELVIN = 0.012, 20
OPTICAL = findgf.Phonon(energy=0.036, strength=2e-3, temperature=KELVIN)


def current(bias: float, phonons: list[findgf.Phonon]) -> float:
    x = 0.5 * np.arange(48)
    from_middle = abs(x - x.mean())
    barriers = 0.3 * ((from_middle > 2.5) & (from_middle < 6.5))
    drop = bias * np.clip((x - x.mean() + 7) / 14, 0, 1)
    diode = findgf.Grid([len(x)], 0.5, 0.067, barriers - drop, mu=(FERMI, FERMI - bias), temperature=KELVIN)
    results = findgf.transport(diode, phonons=phonons, observables=["current"])
    for warning in results.warnings:
        print(f"at {bias:.3f} V: {warning}", file=sys.stderr)
    assert results.current is not None
    return float(results.current[0])


if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
    sys.exit(__doc__)
biases = np.arange(0.1, 0.3, 0.004)
figure = Figure(figsize=(7, 3.4), layout="constrained")
panel = figure.subplots()
for label, phonons in (("ballistic", []), ("with a phonon of 36 meV", [OPTICAL])):
    panel.semilogy(biases, [current(float(bias), phonons) for bias in biases], ".-", label=label)
panel.set(xlabel="bias (V)", ylabel="current (A)")
panel.grid(alpha=0.3)
panel.legend()
figure.savefig(sys.argv[1], dpi=110)
