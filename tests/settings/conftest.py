import pytest


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def dictionary_in_place(tmp_path):
    """The one that the common .cfg names, so that it is not sought elsewhere."""
    (tmp_path / "FIX44.xml").touch()
