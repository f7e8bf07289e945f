"""The converter against what TBtrans 5.4.2 gave, and on what TBtrans is silent about."""

import json
import random
import subprocess
import sys

import findgf
import numpy as np
import pytest
import sisl
from findgf.convert import convert
from tbtrans_inputs import AT_K, INPUTS, LINE, PLAIN, VALUES, block, crystal, ends


def run(folder, text=None, **options):
    if text is not None:
        (folder / "RUN.fdf").write_text(text)
    ignored = convert(folder / "RUN.fdf", folder / "job", **options)
    return findgf.transport(folder / "job/device.toml"), ignored


@pytest.mark.parametrize("case", INPUTS)
def test_the_transmission_is_tbtranss(folder, case):
    energies, transmission = json.loads(VALUES.read_text())[case]
    results, _ = run(folder, INPUTS[case])
    own = np.unique(results.energy.round(8), return_index=True)[1]
    assert results.energy[own] == pytest.approx(energies, abs=1e-6)
    assert results.transmission[own, -1, 0] == pytest.approx(transmission, abs=2e-6) and max(transmission) > 0.05
    assert ("input" in results.warning_codes) == (case == "beyond the files")


def spelt(seed, folder):
    """The case "V-fraction without bulk", in one of fdf's many ways. It may write further files."""
    rng = random.Random(seed)

    def label(text):
        parts = text.replace("-", ".").split(".")
        joined = parts[0] + "".join(rng.choice([".", "-", "_", ""]) + part for part in parts[1:])
        return rng.choice([str.lower, str.upper, str])(joined)

    def energy(value):
        unit, size = rng.choice(
            [
                ("eV", 1),
                ("meV", 1e-3),
                ("Ry", 13.605693123),
                ("mRy", 0.013605693123),
                ("Hartree", 27.211386246),
                ("K", 8.617333262e-5),
                ("kcal/mol", 0.0433641042),
                ("cm**-1", 1.239841984e-4),
                ("THz", 4.135667697e-3),
                ("J", 6.241509074e18),
            ]
        )
        return f"{value / size:.12e}".replace("e", rng.choice("eEdD")) + " " + rng.choice([unit, unit.lower()])

    def line(*words):
        comment = rng.choice(["", "  # Å = 1", " ! x", ";y", "\n"])
        return (
            rng.choice(["", "  ", "\t"])
            + words[0]
            + "".join(rng.choice([" ", "\t", "=", " = ", ", "]) + w for w in words[1:])
            + comment
        )

    def elsewhere(text):
        name = f"part {rng.getrandbits(30)}.fdf"
        (folder / name).write_text(text)
        return f"'{name}'"

    def value(name, *words):
        text = line(label(name), *words)
        return rng.choice([text, text, f"{label(name)} < {elsewhere(text)}"])

    def lines(name, *rows):
        body = "\n".join(line(*row) for row in rows)
        start = f"{rng.choice(['%block', '%BLOCK'])} {label(name)}"
        return rng.choice(
            [f"{start}\n{body}\n%endblock", f"{start}\n{body}\n%EndBlock {name}", f"{start} < {elsewhere(body)}"]
        )

    def electrode(name, sign, positions):
        rows = [
            (rng.choice(["HS", "TSHS", "HS-file"]), rng.choice(["cell.TSHS", '"cell.TSHS"'])),
            (rng.choice(["semi-inf-direction", "semi-inf-dir"]), sign + rng.choice(["a1", "A", " a"])),
            ("V-fraction", rng.choice(["0.7", ".7", "7.d-1"])),
            ("Bulk", rng.choice(["F", ".false.", "no"])),
            *rng.choice([[], [("elec-pos", rng.choice(positions))]]),
        ]
        return lines(f"{rng.choice(['TS', 'TBT'])}.Elec.{name}", *rng.sample(rows, len(rows)))

    points = rng.choice([("points", "3"), ("delta", energy(0.8))])
    parts = [
        electrode("Left", "-", ["1", "begin", "start 1", "end 2", "-16"]),
        electrode("Right", "+", ["15", "end", "end -1", "end 16", "-2"]),
        value(rng.choice(["TS", "TBT"]) + ".Voltage", rng.choice([energy(-0.03 * 13.605693123), "-0.40817079 V"])),
        value("SystemLabel", "007"),
        lines("TBT.Contour.line", ("from", energy(-1.3), "to", energy(1.1)), points, ("method", "mid-rule")),
        lines("TBT.k", ("list", "1"), ("0", "0.15", "0.3", *rng.choice([[], ["1."]]))),
    ]
    parts = [rng.choice([part, f"%include {elsewhere(part)}"]) for part in rng.sample(parts, len(parts))]
    text = "\n".join(parts).replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "latin-1", "utf-16"]))


def test_any_spelling_gives_the_same(folder):
    energies, transmission = json.loads(VALUES.read_text())["V-fraction without bulk"]
    (folder / "siesta.TSHS").rename(folder / "007.TSHS")
    for seed in range(40):
        (folder / "RUN.fdf").write_bytes(spelt(seed, folder))
        results, ignored = run(folder)
        assert results.energy == pytest.approx(energies, abs=1e-6), seed
        assert results.transmission[:, 1, 0] == pytest.approx(transmission, abs=2e-6), seed
        assert len(ignored) == 1, ignored  # the default broadening


def test_no_line_is_dropped(folder):
    more = "TS.kgrid.MonkhorstPack [1 2 2]\nTS.DOS.Gf T\nTBT.T.Eig 1 2\nTBT.T.Eig 3\n"
    more += (
        block("TBT.k", "diag 1 2 1", "smooth 3")
        + block("TS.Atoms.Buffer", "atoms 1")
        + block("TS.ChemPot.Left", "contour.eq.pole 2 eV")
    )
    _, ignored = run(folder, ends("Accuracy 1 meV") + LINE.replace("method", "opt x\nmethod") + more)
    for words in (
        "TS.kgrid",
        "TS.DOS.Gf",
        "'2' in TBT.T.Eig",
        "a later TBT.T.Eig",
        "smooth 3",
        "atoms 1",
        "eq.pole",
        "Accuracy of",
        "opt x",
    ):
        assert any(words in each for each in ignored), words


def test_a_voltage_overrides_the_files(folder):
    text = INPUTS["a spline through files"]
    expected, _ = run(folder, text)
    (folder / "RUN.fdf").write_text(text.replace("Voltage 0.3", "Voltage 0."))
    subprocess.run([sys.executable, "-m", "findgf.convert", "RUN.fdf", "job", "-V", "300:meV"], cwd=folder, check=True)
    assert findgf.transport(folder / "job/device.toml").current == pytest.approx(expected.current)


def test_another_basis_across_gives_the_same(folder):
    """The same crystal, with a3 + a2 for a3."""
    plain = crystal().tile(2, 1)
    lattice = sisl.Lattice([[1, 0, 0], [0, 2, 0], [0, 2, 1]], nsc=[3, 3, 3])
    skewed = sisl.Hamiltonian(sisl.Geometry(plain.xyz, plain.atoms, lattice), orthogonal=False)
    for i, j in plain.iter_nnz():
        a, b, c = plain.geometry.o2isc(j)
        skewed[i, j % 2, (a, b - c, c)] = plain[i, j]
    skewed.write(folder / "skewed.TSHS")
    expected, _ = run(folder, PLAIN + AT_K)
    results, _ = run(folder, ends(file="skewed.TSHS") + LINE + AT_K)
    assert results.transmission == pytest.approx(expected.transmission, abs=1e-9) and not results.warnings


def test_what_looks_amiss_is_a_warning_of_each_run(folder):
    cell = crystal().tile(2, 1)
    reaching = cell.tile(2, 0)
    reaching[1, 3, (1, 0, 0)] = reaching[3, 1, (-1, 0, 0)] = 0.2, 0
    strained = cell.copy()
    strained.lattice.cell[2] *= 1.2
    short = cell.tile(3, 0)
    short.set_nsc(a=1)
    short[0, 4] = short[4, 0] = 0.3, 0
    for name, model in ("reaching", reaching), ("strained", strained), ("short", short):
        model.write(folder / f"{name}.TSHS")
    swapped = ends().replace("+a1", "=").replace("-a1", "+a1").replace("=", "-a1")
    for text, words in (
        (swapped, "'Left' points into the device"),
        (ends("used-atoms 2", file="reaching.TSHS"), "too few used-atoms"),
        (ends(file="strained.TSHS"), "no lattice vector of the device"),
        (ends() + "TBT.HS short.TSHS\n", "'Left' and electrode 'Right' touch"),
    ):
        results, _ = run(folder, text + LINE)
        assert any(words in warning for warning in results.warnings), words
        assert set(results.warning_codes) == {"input"}


def test_an_hsx_without_a_fermi_level_is_a_warning(folder):
    sisl.get_sile(folder / "siesta.TSHS").read_hamiltonian().write(folder / "known.HSX")
    assert not run(folder, PLAIN + "TBT.HS known.HSX\n")[0].warnings
    # After the version, the precision and the sizes come the cell and then the Fermi level.
    saved = bytearray((folder / "known.HSX").read_bytes())
    at = saved.index(np.float64(8 / sisl.unit.siesta.unit_convert("Bohr", "Ang")).tobytes()[3:]) - 3 + 9 * 8
    saved[at : at + 8] = np.float64(np.finfo(float).max).tobytes()
    (folder / "known.HSX").write_bytes(saved)
    assert "no Fermi level" in run(folder)[0].warnings[0]


def test_bad_values_are_named(folder):
    for more, words in (
        ("TBT.dSE levels.nc\n", "run findgf-tbtrans"),
        ("TBT.Atoms.Device [1 2]\n", "no atom is left"),
        ("TBT.Elecs.Eta -1 meV\n", "give TBT.Contours.Eta"),
        ("TBT.Voltage 0.1 furlong\n", "TBT.Voltage, .* not an energy"),
        (block("TS.ChemPot.Left", "mu 0.5 V"), "volts or a part of the bias"),
        (block("TBT.k", "list 3", "0. 0. 0."), "3 are announced"),
        (block("TBT.HS.Files", "bias1.TSHS 0 eV"), "two files or more"),
        (block("TBT.Contours", "a") + block("TBT.Contour.a", "from prev to 1 eV", "points 2"), "no contour beside"),
    ):
        with pytest.raises(findgf.InputError, match=words):
            run(folder, PLAIN + more)
    run(folder, INPUTS["a part of the zone"])
    with pytest.raises(findgf.InputError, match="kpoints.total"):
        findgf.transport(folder / "job/device.toml", dephasing=0.01)
