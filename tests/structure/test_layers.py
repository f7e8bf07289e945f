"""Folders include each other one way only, in the order of docs/architecture.md."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs/architecture.md").read_text()


@pytest.mark.parametrize(("folder", "prefix"), [("src", ""), ("src/transport", "transport/")])
def test_a_folder_includes_only_those_listed_before_it(folder, prefix):
    order = re.findall(rf"^\| `{folder}/(\w+)` \|", PAGE, re.M)
    assert sorted(order) == sorted(path.name for path in (ROOT / folder).iterdir() if path.is_dir())
    for place, name in enumerate(order):
        for path in (ROOT / folder / name).rglob("*.[ch]pp"):
            included = set(re.findall(rf'#include "{prefix}(\w+)/', path.read_text()))
            assert not included & set(order[place + 1 :]), path
