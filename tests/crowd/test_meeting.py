import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import necs
from necs.crowd.encounters import Course
from tests.builders import ROOM, tensor

VECTOR = st.tuples(st.floats(-5, 5), st.floats(-5, 5))


@given(VECTOR, VECTOR.filter(lambda x: abs(complex(*x)) > 0.1))
def test_the_closest_approach_is_shapelys_distance_to_the_path(offset, velocity):
    x, v = tensor(offset), tensor(velocity)
    course, path = Course.of(x, v), shapely.LineString([offset, (x + 3 * v).tolist()])
    for time in (course.closest_time(horizon=3), course.closest_time(horizon=3, pace=1 / v.norm())):
        distances = [float(course.distance_at(time)), float(course.distance_after(time))]
        assert distances == pytest.approx([path.distance(shapely.Point(0, 0))] * 2, abs=1e-5)


def test_a_crowd_tells_its_neighbours_and_its_way_around_the_walls():
    # The block from (9, 4) to (11, 6) hides the first from the last, and is in the first's way.
    position, velocity = tensor([[11.5, 5.2], [12.5, 5.2], [8.5, 5.2]]), tensor([[0, -2]] * 3)
    known = {"goal": tensor([[1, 5.2], [15.5, 9.2], [0, 0]]), "has_goal": tensor([1, 1, 0]) > 0}
    crowd = necs.Crowd.entering(ROOM, 0.5, position, velocity, **known)
    edges = zip(*(x.tolist() for x in crowd.neighbours(5)), strict=True)
    assert sorted(edges) == [(0, 1, [-1, 0]), (1, 0, [1, 0])]
    around, *others = crowd.desired_direction().tolist()
    assert around[1] > 0.7
    assert others == [pytest.approx([0.6, 0.8]), pytest.approx([0, -1])]
