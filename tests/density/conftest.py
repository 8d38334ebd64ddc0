import pytest
from density.examples import write_files


@pytest.fixture(autouse=True)
def in_a_folder_with_the_examples_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files()
