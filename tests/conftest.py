import gc
import itertools
import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run one to a core
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The frameworks hold millions of objects, which each collection of garbage would visit."""
    gc.freeze()
    gc.set_threshold(100_000, 20, 100)


@pytest.fixture(autouse=True)
def repeatable(monkeypatch):
    """Calls without a seed still differ from each other, but not from one test run to the next."""
    from vncdr.planning._options import Options

    draw_seed, seeds = Options.draw_seed, itertools.count(1000)

    def draw(options):
        return next(seeds) if options.random_state is None else draw_seed(options)

    monkeypatch.setattr(Options, "draw_seed", draw)


@pytest.fixture
def outside_data():
    """The folder of third-party data, which is not part of this project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party data in ../shared/data is not there")
    return folder
