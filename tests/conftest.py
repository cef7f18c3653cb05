import gc
import io
import logging
import os
import secrets
from pathlib import Path

import pandas as pd
import pytest
import torch
from filelock import FileLock
from hypothesis import settings

import necs
from necs.machine.hashing import stable_hash
from necs.report import page
from necs.scenarios.platform import _IDS_PER_TRAIN, generate_platform
from tests.builders import ROOM, make_data, walkers

TRAINS = 4  # of the synthetic platform

settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("quick")
# The tensors here are too small to gain from more threads, in this process or in its children.
torch.set_num_threads(1)
os.environ["OMP_NUM_THREADS"] = "1"


@pytest.fixture(autouse=True)
def no_downloads(tmp_path_factory, monkeypatch):
    """Keep the user's downloads out of the tests, and the tests' out of the user's notes."""
    notes = tmp_path_factory.getbasetemp() / "notes" / secrets.token_hex(4)
    monkeypatch.setattr("platformdirs.user_data_path", lambda name: notes / name)


def pytest_collection_finish():
    """Keep the collector from searching the libraries for cycles, again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def platform_made_once(tmp_path_factory):
    """Simulating the synthetic platform takes ten seconds, for one train as for several.

    So all tests and both of xdist's workers share one simulation, and take its first trains.
    """
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder

    def shared(site, trains, seed, name="platform"):
        most = max(trains, TRAINS)
        file = folder / f"platform-{stable_hash(site.walkable.wkt, most, seed, name)}.pickle"
        with FileLock(f"{file}.lock"):
            if not file.exists():
                made = generate_platform(site, most, seed, name)
                pd.to_pickle((made.table, made.source), file)
        table, source = pd.read_pickle(file)
        return necs.Recording(table[table["id"] < _IDS_PER_TRAIN * trains], site, source)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("necs.scenarios.platform.generate_platform", shared)
        yield


@pytest.fixture(scope="session", autouse=True)
def shipped_style():
    """Return the figures' settings. Tests save PDFs a third faster, without TrueType fonts."""
    shipped = dict(page.SETTINGS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(page.SETTINGS, "pdf.fonttype", 3)
        yield shipped


@pytest.fixture(scope="session", autouse=True)
def config_composed_once():
    """Hydra composes each config an extra time, only to look for a `hydra.mode`, which none has.

    That costs a command a quarter of a second. Commands in other processes still do it.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hydra._internal.hydra.Hydra.get_mode", lambda *_, **__: None)
        yield


@pytest.fixture(scope="session")
def data():
    return make_data()


@pytest.fixture(scope="session")
def brief():
    """For tests of how a run goes, and not of what it learns. Its rollouts are a third as long."""
    return make_data(walkers(16, duration=30), segment_length=3.5)


@pytest.fixture(scope="session")
def platform():
    return necs.load_data("platform", trains=TRAINS)


@pytest.fixture(scope="session")
def two_sources(tmp_path_factory):
    """A walled room in metres, and an open square in centimetres that is slower and fuller."""
    root = tmp_path_factory.mktemp("sources")
    walkers(20, duration=40).to_csv(root / "room.csv", index=False)
    square = walkers(60, seed=1, interval=0.25, duration=40)
    square.assign(x=50 * square["x"], y=100 * square["y"]).to_csv(root / "square.csv", index=False)
    sources = {
        "room": {"path": "room.csv", "site": ROOM.to_dict(), "strangers": True},
        "square": {"path": "square.csv", "unit": "cm", "weight": 3},
    }
    return {"path": str(root), "segment_length": 8, "sources": sources}


@pytest.fixture(scope="session")
def both(two_sources):
    return necs.load_data("several", **two_sources)


@pytest.fixture(scope="session")
def recordings():
    if not (folder := os.environ.get("NECS_TEST_DATA")):
        pytest.skip("needs real recordings: set NECS_TEST_DATA (see data/README.md)")
    return Path(folder)


@pytest.fixture(autouse=True)
def same_log_level():
    """A command sets the level for its process, which here is that of later tests."""
    log = logging.getLogger("necs")
    level = log.level
    yield
    log.setLevel(level)


@pytest.fixture
def warnings():
    """A function that returns what necs has warned of so far."""
    stream, log = io.StringIO(), logging.getLogger("necs")
    handler = logging.StreamHandler(stream)
    handler.setLevel(logging.WARNING)
    log.addHandler(handler)
    yield stream.getvalue
    log.removeHandler(handler)
