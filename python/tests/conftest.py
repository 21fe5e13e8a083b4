import tempfile
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    """Each test runs in an empty folder, and must leave no temporary file."""
    work, scratch = tmp_path / "work", tmp_path / "scratch [1]"
    work.mkdir()
    scratch.mkdir()
    monkeypatch.chdir(work)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield
    assert list(scratch.iterdir()) == []


@pytest.fixture
def root():
    return Path(__file__).resolve().parents[2]


@pytest.fixture
def scan(root):
    return root / "testdata/nifti/sub-01_asl.nii.gz"


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "error::vbimage.VbimageWarning")
