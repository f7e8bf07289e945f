"""findgf-tbtrans against what sisl reads from the files of TBtrans 5.4.2."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sisl
from tbtrans_inputs import AT_K, EXACT, LINE, PLAIN, RESOLVED, VALUES, WORKFLOWS, analysed, block, ends

COMMAND = Path(sys.executable).with_name("findgf-tbtrans")


def run(folder, text, *options, ranks=1):
    (folder / "RUN.fdf").write_text(text)
    launcher = ["mpirun", "--oversubscribe", "-n", str(ranks)] * (ranks > 1)
    command = [*launcher, COMMAND, "RUN.fdf", *options]
    # os.environ lacks what MPI has added to this process's.
    return subprocess.run(command, cwd=folder, env=os.environ, capture_output=True, text=True, timeout=120)


def assert_as_tbtrans(folder, case):
    for name, expected in json.loads(VALUES.read_text())[case].items():
        for what, values in analysed(folder / name).items():
            assert values == pytest.approx(expected[what], abs=2e-6), (name, what)
            assert np.abs(values).max() > 1e-3, what


@pytest.mark.parametrize("case", WORKFLOWS)
def test_sisl_reads_what_it_reads_from_tbtrans(folder, case):
    done = run(folder, WORKFLOWS[case] + RESOLVED + EXACT)
    assert done.returncode == 0, done.stderr
    assert_as_tbtrans(folder, case)


@pytest.mark.parametrize(("case", "groups"), [("a magnet", 1), ("a tip", 2), ("dSE by energy and k", 1)])
def test_three_ranks_give_the_same(folder, case, groups):
    done = run(folder, WORKFLOWS[case] + RESOLVED + EXACT, "--energy-groups", str(groups), ranks=3)
    assert done.returncode == 0 and done.stdout.count("wrote") == 1, done.stderr
    assert_as_tbtrans(folder, case)


def test_the_options_override_the_file_and_no_result_is_lost(folder):
    text = PLAIN + AT_K + "TBT.HS siesta.TSHS\n"
    options = "-V", "-400:meV", "-D", "bias/low", "-L", "junction", "-fdf", "TBT.DOS.Gf:T"
    run(folder, text, *options[2:])
    done = run(folder, text, *options)
    assert "of both spins" in done.stdout and "junction.TBT.nc.old" in done.stderr
    file = sisl.get_sile(folder / "bias/low/junction.TBT.nc")
    assert file.mu("Left") == pytest.approx(-0.2) and file.DOS().min() > 0 and "Left" in file.info()


def test_a_fault_is_one_error_on_all_ranks(folder):
    done = run(folder, PLAIN + "TBT.HS missing.TSHS\n", ranks=2)
    assert done.returncode == 2 and done.stderr.count("there is no file") == 1 and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("text", "options", "word"),
    [
        (ends("mu Right").replace("Left", "DOS") + block("TBT.Elecs", "DOS", "Right") + LINE, (), "named 'DOS'"),
        (PLAIN + "TBT.T.Eig -1\n", (), "negative"),
        (PLAIN, ("-fdf", "junk"), "no value"),
    ],
)
def test_bad_input_is_refused_before_any_work(folder, text, options, word):
    done = run(folder, text, *options)
    assert done.returncode == 2 and word in done.stderr and not list(folder.glob("*.findgf")), done.stderr
