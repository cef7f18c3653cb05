import pytest

from tests.plans.sketches import Sketch, box


@pytest.fixture
def sketch(tmp_path):
    return Sketch(tmp_path / "plan.dxf")


@pytest.fixture
def hall(sketch):
    sketch.ring("Floor", box(0, 0, 20, 10))
    return sketch
