"""Small inputs for TBtrans. `python tbtrans_inputs.py PATH/TO/tbtrans` writes its results to tbtrans_values.json."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import sisl

VALUES = Path(__file__).with_name("tbtrans_values.json")


def block(label, *lines):
    return "".join(f"{line}\n" for line in (f"%block {label}", *lines, f"%endblock {label}"))


def ends(*more, file="cell.TSHS", prefix="TBT"):
    return "".join(
        block(f"{prefix}.Elec.{name}", f"HS {file}", f"semi-inf-direction {sign}a1", *more)
        for name, sign in (("Left", "-"), ("Right", "+"))
    )


def crystal(**kind):
    """Cubic, with an overlap and with bonds along one diagonal, so that no direction is like another."""
    geometry = sisl.Geometry([0, 0, 0], sisl.Atom(1, R=1.5), sisl.Lattice([1, 1, 1], nsc=[3, 3, 3]))
    model = sisl.Hamiltonian(geometry, orthogonal=False, **kind)
    spins = model.shape[-1] - 1
    model[0, 0] = *(0.1, 0.4)[:spins], 1
    for cell, value in {(1, 0, 0): -1, (0, 1, 0): -0.4, (0, 0, 1): -0.3, (0, 1, 1): 0.1, (1, 1, 0): -0.15}.items():
        for sign in 1, -1:
            model[0, 0, tuple(sign * np.array(cell))] = *[value] * spins, 0.04 * abs(value)
    return model


def rough(model, atoms, seed=0):
    model = model.copy()
    for atom, value in zip(atoms, np.random.default_rng(seed).uniform(-0.7, 0.7, len(atoms)), strict=True):
        model[atom, atom, 0] += value
    return model


def write_models(folder):
    cell, magnet = crystal().tile(2, 1), crystal(spin="polarized").tile(2, 1)
    device = rough(cell.tile(8, 0), range(4, 12))
    sheet = crystal()
    sheet.set_nsc(c=1)
    # A chain stands on the sheet, and leans along a2, in which the sheet is periodic.
    lean = np.array([0, 0.8, 0.6])
    tip = sisl.Hamiltonian(
        sisl.Geometry([0, 0, 0], sisl.Atom(1, R=1.5), sisl.Lattice([[9, 0, 0], [0, 6, -8], lean], nsc=[1, 1, 3])),
        orthogonal=False,
    )
    tip[0, 0] = 0, 1
    tip[0, 0, (0, 0, 1)] = tip[0, 0, (0, 0, -1)] = -1.2, 0
    under = rough(sheet.tile(3, 1).tile(6, 0), range(6, 12))
    geometry = under.geometry.add(sisl.Geometry([under.xyz[7] + k * lean for k in (1, 2, 3)], sisl.Atom(1, R=1.5)))
    geometry.set_lattice(sisl.Lattice([6, 3, 20], nsc=[3, 3, 1]))
    probed = sisl.Hamiltonian(geometry, orthogonal=False)
    for i, j in under.iter_nnz():
        probed[i, j % under.no, tuple(under.geometry.o2isc(j))] = under[i, j]
    for i, j in (7, 18), (18, 19), (19, 20):
        probed[i, j] = probed[j, i] = -1.2, 0
        probed[j, j] = 0, 1
    models = {
        "cell": cell,
        "siesta": device,
        "atom": crystal(),
        "long": cell.tile(2, 0),
        "magnet-cell": magnet,
        "magnet": rough(magnet.tile(8, 0), range(4, 12)),
        "sheet": sheet.tile(3, 1),
        "tip": tip,
        "probed": probed,
        **{f"bias{k}": rough(device, range(4, 12), seed=k) for k in range(1, 5)},
    }
    for name, model in models.items():
        model.write(folder / f"{name}.TSHS")
    phases = sisl.Hamiltonian(device.geometry, dtype=np.complex128)
    for i, j, shift, value in (6, 8, (0, 0, 0), 0.3j), (7, 8, (0, 1, 0), 0.1 + 0.2j), (6, 7, (0, 0, 1), -0.25j):
        phases[i, j, shift], phases[j, i, tuple(-np.array(shift))] = value, np.conj(value)
    onsite = sisl.Hamiltonian.fromsp(device.geometry, sp.csr_matrix(([0.5], ([7], [7])), shape=device.shape[:2]))
    inner = sisl.Hamiltonian(device.geometry, dtype=np.complex128)
    inner[6, 8], inner[8, 6] = 0.1 + 0.3j, 0.1 - 0.3j
    lossy = sisl.Hamiltonian(device.geometry, dtype=np.complex128)
    lossy[7, 7], lossy[8, 8], lossy[6, 9], lossy[7, 8, (0, 1, 0)] = 0.1 - 0.2j, -0.3j, 0.05 + 0.02j, 0.04j
    for name, model in ("phases", phases), ("onsite", onsite), ("inner", inner), ("lossy", lossy):
        with sisl.io.tbtrans.deltancSileTBtrans(folder / f"{name}.nc", "w") as file:
            file.write_delta(model)
    with sisl.io.tbtrans.deltancSileTBtrans(folder / "levels.nc", "w") as file:
        file.write_delta(onsite)
        file.write_delta(lossy, E=-0.1)
        file.write_delta(2 * onsite, k=[0, -0.3, 0.15])
        file.write_delta(phases, E=0.7, k=[0, 0.1, 0.2])
    (folder / "points.KP").write_text("2\n1 0. 0.1 0.2 0.25\n2 0. -0.3 0.15 0.75\n")
    (folder / "energies.txt").write_text("# E, weight\n-0.5 0.1\n0.02 0.001 Ry\n0.04 0.001\n")


LINE = block("TBT.Contour.line", "from -1.3 eV to 1.1 eV", "points 3", "method mid-rule")
AT_K = block("TBT.k", "list 1", "0. 0.15 0.3")
FILES = block("TBT.HS.Files", "bias3.TSHS 0.5 eV", "bias1.TSHS -0.2 eV", "bias2.TSHS 0. eV", "bias4.TSHS 600 meV")
PLAIN = ends() + LINE
INPUTS = {
    "a tip over a sheet": "TBT.HS probed.TSHS\nTBT.k [1 3 1]\n"
    + block("TBT.Elecs", "Left", "Right", "Tip")
    + block("TBT.Elec.Left", "HS sheet.TSHS", "semi-inf-dir -a1", "elec-pos begin")
    + block("TBT.Elec.Right", "HS sheet.TSHS", "semi-inf-dir + a1", "elec-pos end -4")
    + block("TBT.Elec.Tip", "HS tip.TSHS", "semi-inf-dir +c", "elec-pos -1")
    + LINE,
    "V-fraction": ends("V-fraction 0.7") + LINE + AT_K + "TS.Voltage 0.5 eV\n",
    "V-fraction without bulk": ends("V-fraction 0.7", "bulk F") + LINE + AT_K + "TBT.Voltage -0.03 Ry\n",
    "delta-Ef": ends("delta-Ef 0.2 eV", "tbt.delta-Ef 100 meV", prefix="TS") + LINE + AT_K,
    "chemical potentials": PLAIN
    + "TS.Voltage 0.4 eV\n"
    + block("TS.ChemPots", "Left", "Right")
    + block("TS.ChemPot.Left", "mu 0.3 eV")
    + block("TS.ChemPot.Right", "mu -0.1 eV"),
    "used atoms": ends("used-atoms 2", file="long.TSHS") + LINE + AT_K,
    "a negative number of used atoms": ends("used-atoms -1") + LINE + AT_K,
    "labels of an electrode's own": ends(file="atom.TSHS")
    + "TBT.Elec.Left.Bloch.A2 2\nTBT.Elec.Right.Bloch.A2 2\n"
    + LINE
    + AT_K,
    "electrodes step past a buffer": PLAIN
    + AT_K
    + block("TBT.Atoms.Buffer", "-atom 3", "atom from 1 plus 3", "atom [-2 -- -1]"),
    "one spin": ends(file="magnet-cell.TSHS") + LINE + AT_K + "TBT.HS magnet.TSHS\nTBT.Spin 1\n",
    "a list with its own weights": PLAIN + block("TBT.k", "list 2", "0. 0.1 0.2 0.5", "0. 0.4 0. 1.5"),
    "a file of k-points": PLAIN + "TBT.k.File points.KP\n",
    "a displaced part of the zone": PLAIN + block("TBT.k", "displacement 0. 0.5 0.", "diag 1 4 1", "size 1. 0.5 1."),
    "a displaced mesh": PLAIN + block("TBT.k", "displacement 0. 0.25 0.5", "diag 4 3 2"),
    "a mesh that is not diagonal": PLAIN + block("kgrid.Monkhorst.Pack", "1 0 0 0.", "0 2 1 0.", "0 -1 3 0."),
    "a part of the zone": PLAIN + block("TBT.k", "diag 1 3 1", "size 1. 0.5 1."),
    "joined contours": ends()
    + block("TBT.Contours", "a", "b", "c", "d")
    + block("TBT.Contour.a", "part line", "from -1.2 eV to next", "points 4", "method simpson-mix")
    + block("TBT.Contour.b", "from -10 kT to 0.1 eV", "delta 0.15 eV", "method mid-rule")
    + block("TBT.Contour.c", "from prev to 0.5 eV", "points 3", "method Gauss-Legendre")
    + block("TBT.Contour.d", "from 0.7 eV to prev + 0.4 eV", "p 5", "method boole-mix"),
    "a file of energies": ends() + block("TBT.Contour.line", "from 0. eV to 1. eV", "file energies.txt"),
    "a spline through files": PLAIN + FILES + "TBT.Voltage 0.3 eV\n",
    "a line through files": PLAIN + FILES + "TBT.Voltage 0.3 eV\nTBT.HS.Interp linear\n",
    "beyond the files": PLAIN + FILES + "TBT.Voltage -0.3 eV\n",
    "dH and dSE": PLAIN + AT_K + "TBT.dH phases.nc\nTBT.dSE onsite.nc\n",
}
RESOLVED = "".join(f"TBT.{label} T\n" for label in ("DOS.Gf", "DOS.A.All", "Current.Orb", "T.All", "T.Bulk", "T.Out"))
RESOLVED += "TBT.T.Eig 2\n"
WORKFLOWS = {
    "a mesh, a bias and a region": PLAIN + "TBT.k [1 3 2]\nTBT.Voltage 0.8 eV\nTBT.Atoms.Device [5 -- 10]\n",
    # Without bulk, TBtrans's second spin is not what its own TBT.Spin 2 gives.
    "a magnet": ends(file="magnet-cell.TSHS") + LINE + AT_K + "TBT.HS magnet.TSHS\n",
    "no bulk": ends("bulk F") + LINE + AT_K,
    "a tip": INPUTS["a tip over a sheet"] + "TBT.T.Eig 1\n",
    "eta": PLAIN + AT_K + "TBT.Elecs.Eta 20 meV\n",
    "an eta for each": ends().replace("-a1", "-a1\nEta 0.03 eV") + LINE + AT_K + "TBT.Contours.Eta 5 meV\n",
    "eta in the device alone": PLAIN + AT_K + "TBT.Elecs.Eta 1e-9 eV\nTBT.Contours.Eta 5 meV\n",
    # TBtrans's orbital currents give dH wrong phases across the cell's boundary.
    "dH and a lossy dSE": PLAIN + AT_K + "TBT.dH inner.nc\nTBT.dSE lossy.nc\n",
    "dSE by energy and k": PLAIN + "TBT.k.File points.KP\nTBT.dSE levels.nc\n",
}
EXACT = "TBT.CDF.Precision double\nTBT.Symmetry.TimeReversal F\n"


def analysed(path):
    """What a user reads through sisl. Large tables are summed with fixed random weights along their last axis."""
    file = sisl.get_sile(path)
    first, last = file.elecs[0], file.elecs[-1]

    def mixed(table):
        return table @ np.cos(1.0 + np.arange(table.shape[-1]) ** 2)

    def by_cell(matrix):
        order = np.lexsort(file.geometry.lattice.sc_off.T)
        return matrix.toarray().reshape(matrix.shape[0], len(order), -1)[:, order].ravel()

    found = {
        "T": [file.transmission(first, last), file.transmission(last, first)],
        "eigenvalues": file.transmission_eig(first, last),
        "DOS": mixed(np.transpose([file.DOS(orbitals=each) for each in file.o_dev])),
        "DOS of an atom": file.DOS(atoms=int(file.a_dev[1])),
        "ADOS": [mixed(np.transpose([file.ADOS(elec, orbitals=each) for each in file.o_dev])) for elec in file.elecs],
        "orbitals": [mixed(by_cell(file.orbital_transmission(E, elec))) for elec in file.elecs for E in file.E],
        "vectors": mixed(file.vector_transmission(file.E[1], last).T),
        "not reflected": file.transmission_bulk(first) - file.reflection(first, from_single=True),
    }
    return {name: np.ravel(values).round(8).tolist() for name, values in found.items()}


def run_tbtrans(program, folder, text):
    """Gives the files that it has written."""
    eta = "" if "Eta" in text else "TBT.Elecs.Eta 1e-9 eV\n"
    (folder / "RUN.fdf").write_text(text + EXACT + eta)
    for old in folder.glob("siesta.TBT*"):
        old.unlink()
    subprocess.run([program, "RUN.fdf"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return sorted(folder.glob("siesta.TBT*.nc"))


def transmission_in(path):
    """The energies, and the transmission from the first electrode to the last."""
    file = sisl.get_sile(path)
    energies, first = np.unique(file.E.round(8), return_index=True)
    transmission = file.wk @ file.groups["Left"].variables[f"{file.elecs[-1]}.T"][:]
    return [energies.tolist(), transmission[first].round(8).tolist()]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        program, folder = sys.argv[1], Path(name)
        write_models(folder)
        values = {case: transmission_in(run_tbtrans(program, folder, text)[0]) for case, text in INPUTS.items()}
        for case, text in WORKFLOWS.items():
            values[case] = {path.name: analysed(path) for path in run_tbtrans(program, folder, text + RESOLVED)}
    VALUES.write_text(
        "{\n" + ",\n".join(f"{json.dumps(case)}: {json.dumps(row)}" for case, row in values.items()) + "\n}\n"
    )
