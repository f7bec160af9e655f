import gc
import os
import uuid
from pathlib import Path

import pytest
from hypothesis import settings

from vncdr.storage import _data_folder

os.environ["MPLBACKEND"] = "Agg"
# The workers, which inherit these, take all cores. Threads of their own would only wait for one.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", RAYON_NUM_THREADS="1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The frameworks hold millions of objects, which each collection of garbage would visit."""
    gc.freeze()
    gc.set_threshold(100_000, 20, 100)


@pytest.fixture(autouse=True)
def data_folder(tmp_path_factory, monkeypatch):
    """Where the runs on stand-ins for paid devices are kept: a new folder for each test."""
    folder = tmp_path_factory.getbasetemp() / f"data-{uuid.uuid4().hex}"
    monkeypatch.setattr(_data_folder, "user_data_path", lambda *_, **__: folder)
    monkeypatch.setenv("XDG_DATA_HOME", str(folder))  # for a process that a test starts
    return folder / "runs"


@pytest.fixture
def outside_data():
    """The folder of third-party data, which is not part of this project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party data in ../shared/data is not there")
    return folder
