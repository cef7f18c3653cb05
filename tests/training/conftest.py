import pytest

import necs
from tests.builders import ROOM, walkers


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
