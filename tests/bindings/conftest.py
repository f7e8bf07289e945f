import shutil

import pytest


@pytest.fixture(scope="session")
def tbtrans_models(tmp_path_factory):
    from tbtrans_inputs import write_models  # it needs sisl

    folder = tmp_path_factory.mktemp("models")
    write_models(folder)
    return folder


@pytest.fixture
def folder(tbtrans_models, tmp_path):
    """With the files that the inputs for TBtrans name."""
    return shutil.copytree(tbtrans_models, tmp_path / "run")
