import subprocess
import sys

import findgf
import numpy as np
import pytest
import sisl
from findgf.convert import convert

ENERGIES = np.array([-0.75, -0.25, 0.25, 0.75])
CONTOUR = """
%block TBT.Contours
  line
%endblock
%block TBT.Contour.line
  from -1000 meV to 0.0734986 Ry
  delta 0.5 eV
  method mid-rule
%endblock
"""


def square(nsc=(3, 3, 1), **kind):
    geometry = sisl.Geometry([0, 0, 0], sisl.Atom(1, R=1.5), sisl.Lattice([1, 1, 9], nsc=nsc))
    return sisl.Hamiltonian(geometry, **kind)


def sheet():
    """With second neighbours and an overlap, and two atoms across."""
    model = square(orthogonal=False)
    model.construct([(0.1, 1.1, 1.5), ((0.0, 1.0), (-1.0, 0.05), (-0.2, 0.01))])
    model = model.tile(2, 1)
    model[1, 1] = 0.3, 1.0
    return model


def roughened(device, atoms):
    for atom, value in zip(atoms, np.random.default_rng(1).uniform(-0.6, 0.6, len(atoms)), strict=True):
        device[atom, atom, 0] += value
    return device


def dense(device, electrodes, k, energy, buffer=()):
    """Each electrode is (its whole cell, its direction, its atoms, its mu, whether it is bulk)."""
    matrix = energy * device.Sk(k, format="array") - device.Hk(k, format="array") + 0j
    spinor, widths = len(matrix) // device.no, []
    for cell, direction, atoms, mu, is_bulk in electrodes:
        orbitals = (spinor * np.asarray(atoms)[:, None] + np.arange(spinor)).ravel()
        block = np.ix_(orbitals, orbitals)
        sigma = sisl.RecursiveSI(cell, direction).self_energy(energy - mu + 1e-9j, k)
        if is_bulk:
            matrix[block] = own(cell, direction, k, energy - mu)
        matrix[block] -= sigma
        widths.append(np.zeros_like(matrix))
        widths[-1][block] = 1j * (sigma - sigma.conj().T)
    kept = np.ix_(*[np.setdiff1d(np.arange(len(matrix)), buffer)] * 2)
    green = np.linalg.inv(matrix[kept])
    pairs = [[np.trace(to[kept] @ green @ of[kept] @ green.conj().T).real for of in widths] for to in widths]
    return np.array(pairs) * (1 - np.eye(len(widths)))


def own(cell, direction, k, energy):
    cell = cell.copy()
    cell.set_nsc(**{direction[1].lower(): 1})
    return energy * cell.Sk(k, format="array") - cell.Hk(k, format="array")


def converted(folder, text):
    (folder / "RUN.fdf").write_text(text + CONTOUR)
    ignored = convert(folder / "RUN.fdf", folder / "job")
    results = findgf.transport(folder / "job/device.toml")
    assert results.energy == pytest.approx(ENERGIES, abs=1e-6)
    return results, ignored


@pytest.mark.parametrize("is_bulk", [True, False])
def test_bloch_buffer_and_bias(tmp_path, is_bulk):
    cell = sheet()
    device = roughened(cell.repeat(3, 1).tile(6, 0), range(12, 30))
    device.set_nsc(a=1)
    cell.write(tmp_path / "cell.TSHS")
    device.write(tmp_path / "sheet.TSHS")
    more = "TS.Voltage 0.3 eV  # over 12 Å\nTBT.Atoms.Buffer [1 -- 6]\nTBT.COOP.Gf\n"
    (tmp_path / "more.fdf").write_text(more, encoding="latin-1")
    results, ignored = converted(
        tmp_path,
        f"""SystemLabel sheet
%include more.fdf
TBT.Elecs.Bulk {is_bulk}
TBT.k [1 4 1]
%block TS.ChemPots
  high
  low
%endblock
%block TS.ChemPot.high
  mu V/2
%endblock
%block TS.ChemPot.low
  mu -V/2
%endblock
%block TS.Elecs
  in
  out
%endblock
%block TS.Elec.in
  HS cell.TSHS
  chem-pot high
  semi-inf-dir -A
  elec-pos begin 7
  Bloch 1 3 1
%endblock
%block TS.Elec.out
  HS cell.TSHS
  chem-pot low
  semi-inf-dir +a1
  elec-pos end -1
  Bloch-B 3
  Gf out.TBTGF
%endblock
""",
    )
    wide = cell.repeat(3, 1)
    ends = [(wide, "-A", range(6, 12), 0.15, is_bulk), (wide, "+A", range(30, 36), -0.15, is_bulk)]
    for energy, found in zip(results.energy, results.transmission, strict=True):
        expected = np.mean([dense(device, ends, [0, k, 0], energy, range(6)) for k in np.arange(4) / 4], axis=0)
        assert found == pytest.approx(expected, abs=1e-6) and found.max() > 1
    assert results.current[0] > 0
    assert {"TBT.COOP.Gf", "Gf of the electrode out"} <= set(ignored)


def test_three_terminals_differ_between_k_and_minus_k(tmp_path):
    lattice = sisl.Lattice([1, 1, 1], nsc=[3, 3, 3])
    crystal = sisl.Hamiltonian(sisl.Geometry([0, 0, 0], sisl.Atom(1, R=1.5), lattice))
    crystal.construct([(0.1, 1.1), (0.0, -1.0)])
    along, side = crystal.tile(3, 1), crystal.tile(2, 0)
    along.set_nsc(b=1)
    side.set_nsc(a=1)
    block = crystal.tile(4, 1).tile(6, 0)
    block.set_nsc(a=1, b=1)
    device = block.sub([0, 1, 2, *(4 * x + y for x in range(1, 5) for y in range(3)), 11, 15, 20, 21, 22])
    for i, j, value in ((6, 10, 0.5), (7, 4, 0.7)):
        device[i, j, (0, 0, 1)] = device[j, i, (0, 0, -1)] = value
    for name, model in (("along", along), ("side", side), ("siesta", device)):
        model.write(tmp_path / f"{name}.TSHS")
    text = "%block TBT.k\n list 2\n 0 0 0.3\n 0 0 -0.3\n%endblock\n%block TBT.Elecs\n a\n b\n c\n%endblock\n"
    for name, file, direction, position in (
        ("a", "along", "-a1", 1),
        ("b", "along", "+a1", "end 20"),
        ("c", "side", "+a2", -5),
    ):
        text += f"%block TBT.Elec.{name}\n HS {file}.TSHS\n semi-inf-direction {direction}\n"
        text += f" electrode-position {position}\n%endblock\n"
    results, _ = converted(tmp_path, text)
    ends = [(along, "-A", range(3), 0, True), (along, "+A", range(17, 20), 0, True), (side, "+B", [15, 16], 0, True)]
    expected = [[dense(device, ends, [0, 0, k], energy) for energy in results.energy] for k in (0.3, -0.3)]
    assert results.transmission_k == pytest.approx(np.array(expected), abs=1e-6)
    assert abs(results.transmission_k[0] - results.transmission_k[1]).max() > 0.01


def test_spin_orbit_coupling():
    cell = square(spin="so")
    cell[0, 0] = 0.3, -0.3, 0.1, 0.2, 0, 0, 0.1, -0.2
    for step, (up_down, down_up) in (((1, 0, 0), (0.3, -0.3)), ((0, 1, 0), (0.3j, 0.3j))):
        for sign, (a, b) in ((1, (up_down, down_up)), (-1, (np.conj(down_up), np.conj(up_down)))):
            cell[0, 0, tuple(sign * np.array(step))] = -1, -1, a.real, a.imag, 0, 0, b.real, b.imag
    device = roughened(cell.tile(5, 0), range(1, 4))
    device.set_nsc(a=1)
    ours = findgf.from_sisl(device, [findgf.Electrode(cell, "-a", 0), findgf.Electrode(cell, "+a", -1)])
    results = findgf.transport(ours, ENERGIES, kpoints=findgf.KPoints([0.2]))
    ends = [(cell, "-A", [0], 0, True), (cell, "+A", [4], 0, True)]
    expected = np.array([dense(device, ends, [0, 0.2, 0], energy) for energy in ENERGIES])
    assert results.transmission == pytest.approx(expected, abs=1e-6) and expected.max() > 1
    assert ours.spin_degeneracy == 1


def test_bad_inputs_get_one_error(tmp_path):
    (tmp_path / "junk.TSHS").write_text("no Hamiltonian")
    sheet().write(tmp_path / "cell.TSHS")
    sheet().tile(4, 0).write(tmp_path / "siesta.TSHS")
    ends = "".join(
        f"%block TBT.Elec.{name}\n HS cell.TSHS\n semi-inf-dir {way}a1\n elec-pos {position}\n%endblock\n"
        for name, way, position in (("Left", "-", 1), ("Right", "+", "end -1"))
    )
    for text, words in (
        (ends + "%block TBT.k\n diag 1 2 1\n", "has no %endblock"),
        (ends + "TBT.Voltage 0.1\n", "not an energy with its unit"),
        (ends + "%include RUN.fdf\n", "includes itself"),
        (ends + "TBT.Atoms.Buffer [2]\n", "none in common"),
        (ends.replace("elec-pos 1", "elec-pos 2"), "does not match"),
        (ends.replace("-a1", "ab"), "one lattice vector"),
        ("TBT.HS junk.TSHS\n", "sisl cannot read"),
    ):
        (tmp_path / "RUN.fdf").write_text(text)
        with pytest.raises(findgf.InputError, match=words):
            convert(tmp_path / "RUN.fdf", tmp_path / "job")
    done = subprocess.run(
        [sys.executable, "-m", "findgf.convert", "none.fdf", "job"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 2 and done.stderr == b"findgf: there is no file none.fdf\n"
