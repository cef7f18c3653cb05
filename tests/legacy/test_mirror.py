"""Training on mirrored scenes."""

from functools import partial

import pytest
import shapely
import torch

import necs
from necs.training.batches import draw_batch, mirrored
from tests.builders import make_model


def test_a_mirrored_scene_stays_on_its_mirrored_floor_and_turns_the_other_way(data):
    tracks = data.split("train")[1].tracks
    image = mirrored(tracks)
    on_floor = [
        shapely.intersects_xy(x.people.site.walkable, *x.position[x.present].T.numpy())
        for x in (tracks, image)
    ]
    assert on_floor[0].any()
    assert (on_floor[0] == on_floor[1]).all()
    turns = [
        torch.linalg.det(torch.stack([x.people.goal - x.people.origin, x.velocity[2]], dim=1))
        for x in (tracks, image)
    ]
    assert turns[0].abs().max() > 0.01
    torch.testing.assert_close(turns[0], -turns[1])


@pytest.mark.parametrize(("name", "share"), [("necs_energy", 0), ("necs_portable", 0.5)])
def test_half_of_the_batches_are_mirrored_if_asked(data, name, share):
    draw = partial(draw_batch, data.split("train"), make_model(name).recipe, necs.Noise(0))
    flipped = [draw(step).scenes[0].people.site != data.site for step in range(60)]
    assert sum(flipped) / 60 == pytest.approx(share, rel=0.4)


def test_a_model_of_places_is_not_mirrored():
    with pytest.raises(necs.NecsError, match="mirror needs position_inputs=false"):
        make_model("necs_portable", position_inputs=True)
