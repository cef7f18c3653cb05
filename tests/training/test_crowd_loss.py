from dataclasses import replace

import pytest
import torch

from necs.crowd.rollout import Rollout
from necs.training.crowd_loss import crowd_counts, crowd_loss
from tests.legacy.test_crowd_loss import PASSING, STEADY, pair


def loss(simulated, recorded, earlier=None):
    result = Rollout(simulated.position, simulated.velocity, simulated.present)
    return crowd_loss(crowd_counts(result, recorded), earlier or {})


def descent(aside, recorded, **how):
    aside = aside.clone().requires_grad_()
    return -torch.autograd.grad(loss(pair(aside, **how), recorded)[0], aside)[0].sum()


def test_the_recording_itself_has_no_loss_and_no_gradient():
    assert loss(pair(STEADY), pair(STEADY))[0] == pytest.approx(0, abs=1e-9)
    assert descent(STEADY, pair(STEADY)) == pytest.approx(0, abs=1e-6)


def test_companions_who_drift_are_drawn_together_unless_they_are_declared_strangers():
    drifting, recorded = torch.linspace(0.8, 3, 9), pair(STEADY)
    strangers = replace(recorded, people=replace(recorded.people, groups_declared=True))
    assert descent(drifting, recorded) < descent(drifting, strangers) - 0.1


def test_strangers_who_touch_are_parted():
    assert descent(STEADY / 4, pair(STEADY, **PASSING), **PASSING) > 0


def test_a_pass_counts_at_its_closest_between_two_frames():
    def close_passes(start):
        tracks = pair(STEADY / 8, speeds=(1.5, -1.5), starts=(2, start))
        counts = crowd_counts(Rollout(tracks.position, tracks.velocity, tracks.present), tracks)
        return counts["ours"][0, :, 1].tolist()  # below and above 0.3 m

    assert close_passes(6.5) == pytest.approx([1, 0], abs=0.01)  # they are abreast at a frame
    assert close_passes(7.25) == pytest.approx([1, 0], abs=0.01)  # and 0.75 m apart at two


def test_opposite_misfits_of_successive_batches_cancel():
    near, far = pair(STEADY / 4, **PASSING), pair(STEADY, **PASSING)
    alone, totals = loss(near, far)
    assert loss(far, near, totals)[0] < alone / 20
