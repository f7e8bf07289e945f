import json

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.fixture
def matrices(tmp_path):
    line = sp.diags([1.0, 0.3, 1.0], [-1, 0, 1], shape=(9, 9))
    a = sp.kronsum(line, line) + 0.1j * sp.eye(81)
    sigma = sp.diags(1j * np.arange(81.0))
    scipy.io.mmwrite(str(tmp_path / "A.mtx"), a, precision=17)
    scipy.io.mmwrite(str(tmp_path / "S.mtx"), sigma, precision=17)
    g = np.linalg.inv(a.toarray())
    return g, g @ sigma @ g.conj().T


def read(path, expected):
    found = scipy.io.mmread(str(path))
    assert abs(found.data - expected[found.row, found.col]).max() < 1e-11 * abs(expected).max()
    return found


def test_results_and_report(findgf, tmp_path, matrices):
    findgf("solve", "A.mtx", "--sigma-lesser", "S.mtx", "--output", "out", "--repeat", 2, ranks=3)
    assert read(tmp_path / "out/gr.mtx", matrices[0]).nnz == read(tmp_path / "out/gless.mtx", matrices[1]).nnz == 369
    report = json.loads((tmp_path / "out/report.json").read_text())
    assert set(report["seconds"]) == {"read", "analyse", "solve", "write"}
    assert report["multiply_adds"] == sum(rank["multiply_adds"] for rank in report["per_rank"]) > 0
    assert all(rank["bytes_sent"] > 0 and rank["peak_bytes"] > 1e6 for rank in report["per_rank"])
    assert all(rank["seconds_computing"] > 0 and rank["seconds_waiting"] > 0 for rank in report["per_rank"])
    assert report["residual"] < 1e-12

    (tmp_path / "E.mtx").write_text("%%MatrixMarket matrix coordinate pattern general\n81 81 3\n81 1\n2 40\n81 1\n")
    findgf("solve", "A.mtx", "--entries", "E.mtx", "--output", "out", ranks=2)
    assert read(tmp_path / "out/gr.mtx", matrices[0]).nnz == 2
    assert json.loads((tmp_path / "out/report.json").read_text())["residual"] is None
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["gr.mtx", "report.json"]


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["A.mtx", "--repeat", "0"], 2, "--repeat"),
        (["A.mtx", "--separators", "thick"], 2, "thin|wide"),
        (["A.mtx", "--merge", "block-lu"], 2, "wide"),
        (["A.mtx", "--sigma-lesser", "huge.mtx"], 2, "huge.mtx"),
        (["absent.mtx"], 2, "absent.mtx"),
        (["huge.mtx"], 3, "row 2 is empty"),
        (["A.mtx", "--memory-limit", "1e-6"], 4, "would fit"),
    ],
)
def test_a_failed_run_leaves_earlier_results(findgf, tmp_path, matrices, arguments, status, words):
    (tmp_path / "huge.mtx").write_text(BANNER + "1000000000 1000000000 1\n1 1 1\n")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/gr.mtx").write_text("earlier")
    assert words in findgf("solve", *arguments, "--output", "out", status=status).stderr
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["earlier"]


def test_an_unwritable_folder_is_found_first(findgf, matrices):
    assert "A.mtx/out" in findgf("solve", "absent.mtx", "--output", "A.mtx/out", ranks=2, status=1).stderr


def test_analyse(findgf, matrices):
    report = json.loads(findgf("analyse", "A.mtx", "--ranks", "1,2000", "--json").stdout)
    assert report["symmetric"]
    assert [row["ranks"] for row in report["predictions"]] == [1, 2000]
    assert "Predicted" in findgf("analyse", "A.mtx", "--ranks", "4").stdout


def test_help_and_version(findgf):
    usual, research = findgf("solve", "--help").stdout.split("for research")
    assert "--entries" in usual
    assert "--merge" in research
    assert findgf("--version", ranks=2).stdout.count("findgf 0.") == 1


def test_threads_change_no_byte_of_the_files(findgf, tmp_path):
    size = 40000
    lines = [f"{k} {k} {2.5 + k % 7} 0.1\n{k} {k % size + 1} -1 0\n" for k in range(1, size + 1)]
    banner = f"%%MatrixMarket matrix coordinate complex general\n{size} {size} {2 * size}\n"
    (tmp_path / "A.mtx").write_text(banner + "".join(lines))
    for threads in 1, 3:
        findgf("solve", "A.mtx", "--sigma-lesser", "A.mtx", "--output", threads, "--threads", threads)
    for name in "gr.mtx", "gless.mtx":
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "3" / name).read_bytes()
    lines[30000] = lines[39000] = "1 x 1 0\n1 1 1 0\n"
    (tmp_path / "A.mtx").write_text(banner + "".join(lines))
    assert "A.mtx:60003:" in findgf("solve", "A.mtx", "--output", "out", "--threads", 3, status=2).stderr
