import os
import signal
import sys
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
sys.path.append(str(Path(__file__).parents[1] / "references"))
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("GAITLENS_DATA"):
        pytest.skip("set GAITLENS_DATA to the folder of public recordings to run the tests on real data")
    return Path(os.environ["GAITLENS_DATA"])


@pytest.fixture(scope="session")
def small_force():
    from gaitlens import datasets

    return datasets.simulate_force(people_per_class=3, duration_s=20)


@pytest.fixture(scope="session")
def force_windows(small_force):
    x, index = small_force.windows(250)
    return x, index["label:severity"].to_numpy(dtype=str), index["subject"].to_numpy(dtype=str)


@pytest.fixture
def two_threads():
    from gaitlens import set_num_threads

    set_num_threads(2)
    yield
    set_num_threads(0)


@pytest.fixture
def ctrl_c_is_heard():
    """A shell's background job starts with SIGINT ignored, and Python then leaves it so."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def no_pictures(monkeypatch):
    """Figures are made but not rasterised, which takes most of a small study's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
