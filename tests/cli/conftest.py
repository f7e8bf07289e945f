import os
import subprocess

import pytest


class Command:
    def __init__(self, folder):
        self.folder = folder

    def words(self, *arguments, ranks=1):
        return [*(["mpirun", "-n", str(ranks)] if ranks > 1 else []), os.environ["FINDGF"], *map(str, arguments)]

    def __call__(self, *arguments, ranks=1, status=0, before=""):
        words = ["bash", "-c", f'{before}\nexec "$@"', "bash", *self.words(*arguments, ranks=ranks)]
        done = subprocess.run(words, cwd=self.folder, capture_output=True, text=True, timeout=120)
        assert done.returncode == status, done.stderr
        assert status == 0 or done.stderr.count("findgf: ") == 1, done.stderr
        return done


@pytest.fixture
def findgf(tmp_path):
    return Command(tmp_path)
