"""A finding must differ from its control, and must not claim more than the probe resolves."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import necs
from necs.models.experience import steps_at
from necs.models.situations import ALONG, COMPANION
from necs.probes.fitting import between_members
from tests.builders import FIELD, make_data, make_model


def summary(name, simulators, **options):
    return necs.run_probe(necs.load_probe(name, **options), {"it": simulators}).summary["it"]


def test_swaying_walkers_who_ignore_each_other_have_no_effect():
    members = [necs.load_simulator("straight", noise=x, relaxation=1) for x in (0.28, 0.3, 0.32)]
    found = summary("counterflow", members, samples=1000)
    assert found["passing_distance_m"] > 0.5
    assert found["verdict"] == "no effect"
    assert summary("counterflow", necs.load_simulator("orca"), samples=40)["verdict"] == "supported"


@pytest.mark.parametrize("name", ["avoidance_field", "companion_field", "crowd_gap", "law"])
def test_no_force_is_no_effect(name):
    assert summary(name, necs.load_simulator("straight"), samples=500)["verdict"] == "no effect"


@settings(max_examples=6)
@given(angle=st.integers(18, 70), top_k=st.integers(2, 14), reach=st.floats(0.5, 3))
def test_the_gap_never_rules_out_the_true_view(angle, top_k, reach):
    law = necs.load_simulator("topk_vision_force", half_angle=angle, top_k=top_k, reach=reach)
    found = summary("crowd_gap", law, samples=82)
    if found["half_angle_deg"] is None:
        assert found["finding"] == f"at least {found['least_half_angle_deg']:.0f}°"
        assert found["least_half_angle_deg"] <= angle
    else:
        assert found["half_angle_deg"] == pytest.approx(angle, abs=3)


@pytest.mark.parametrize("name", ["avoidance_field", "crowd_gap"])
@pytest.mark.parametrize("model", ["power_law", "social_force"])
def test_a_collision_course_is_not_taken_for_a_narrow_view(name, model):
    assert summary(name, necs.load_simulator(model), samples=600)["half_angle_deg"] is None


def test_the_interval_of_a_bootstrap_holds_the_truth_as_often_as_it_says():
    random = np.random.default_rng(0)
    recordings = random.normal(size=(4000, 60))
    draws = random.integers(60, size=(4, 4000, 60))
    members = np.array([np.take_along_axis(recordings, x, 1).mean(1) for x in draws])
    held = np.abs(members.mean(0)) <= between_members(members)
    assert 0.92 < held.mean() < 0.97


class Spy(necs.Simulator):
    def forward(self, crowd, memory, noise):
        if len(crowd) > crowd.scene.unique().numel():
            self.crowd = crowd
        return necs.Move(crowd.position + crowd.step * crowd.velocity, crowd.velocity, memory)


@pytest.mark.parametrize("companions", [False, True])
def test_entries_and_destinations_do_not_follow_the_offset(companions):
    spy, offsets = Spy(), [[[0, 0.5]], [[2, 1]], [[-3, 3]]]
    necs.Lab(spy).interaction(offsets, speed=1, velocity=(1, 0), companions=companions)
    crowd = spy.crowd
    origins, goals = ((x[3:] - x[:3]).norm(dim=1) for x in (crowd.origin, crowd.goal))
    assert crowd.has_goal.all()
    assert origins.tolist() == pytest.approx([0.7 if companions else 10] * 3)
    assert goals.tolist() == pytest.approx([0.7] * 3) if companions else (goals >= 10).all()
    assert ((crowd.group >= 0) == companions).all()


def test_a_group_holds_companions_and_not_strangers():
    lab = necs.Lab(necs.load_simulator("groups"))
    stranger, companion = (
        lab.interaction([[[0, 2.5]]], speed=1.3, velocity=(1.3, 0), companions=x)[0, 1]
        for x in (False, True)
    )
    assert stranger <= 0 < companion


def test_experience_tells_companions_from_strangers_who_overtake():
    t = np.arange(0, 20, 0.5)
    tracks = [(1.0 * t, 0.0), (1.0 * t, 0.75), (1.0 * t, 20.0), (1.6 * t - 6, 20.75)]
    table = pd.concat(
        pd.DataFrame({"id": n, "t": t, "x": x, "y": y}) for n, (x, y) in enumerate(tracks)
    )
    seen = necs.Experience.of(make_data(table, FIELD, step=0.5, segment_length=20).split("all"))
    slow, fast = (steps_at(seen, "nearest", speed, speed).sum((1, 2)) for speed in (1.0, 1.6))
    assert slow[COMPANION] == 2 * (len(t) - 1)
    assert fast[COMPANION] == 0 < fast[ALONG] == slow[ALONG]
    assert torch.equal(seen.after(seen).by_speed["courses"], 2 * seen.by_speed["courses"])


@pytest.mark.parametrize(("top_k", "reach"), [(4, 1.0), (5, 0.8), (7, 0.6)])
def test_a_short_reach_does_not_move_the_saturation(top_k, reach):
    found = summary("nbody", necs.load_simulator("topk_force", top_k=top_k, reach=reach))
    assert found["least_saturation_size"] <= top_k <= found["largest_saturation_size"]
    assert found["saturation_size"] == pytest.approx(top_k, abs=1)


def test_two_members_are_too_few_to_tell_and_do_not_deny_the_force():
    members = [necs.load_simulator("isotropic_force", strength=x) for x in (0.27, 0.33)]
    assert summary("avoidance_field", members, samples=600)["verdict"] == "unresolved"


@pytest.mark.parametrize(
    ("metrics", "verdict"),
    [
        (lambda force: {"finding": f"{round(100 * force)} people count"}, "models disagree"),
        (lambda force: {"strong": bool(force > 0.091)}, "models disagree"),
        (lambda force: {"sides": ["left", "right"], "unknown": float("nan")}, "supported"),
    ],
)
def test_a_users_own_metrics_are_compared_as_they_are(metrics, verdict):
    def measure(lab, trials):
        return -lab.interaction(np.tile([[[1.0, 0]]], (len(trials), 1, 1)), speed=1)[:, 0]

    points = pd.DataFrame({"x": [1]})
    probe = necs.Probe("own", points, measure, 4, summarise=lambda x: metrics(x["value"].item()))
    members = [necs.load_simulator("isotropic_force", strength=x) for x in (0.27, 0.31, 0.33)]
    found = necs.run_probe(probe, {"it": members}).summary["it"]
    assert found["verdict"] == verdict
    assert json.dumps(found, allow_nan=False)


def test_only_a_network_that_understates_forces_gets_the_caveat(tmp_path):
    names = ("necs_energy", "necs_pairs", "necs", "orca")
    models = {name: make_model(name, position_inputs=False) for name in names[:3]}
    models["orca"] = necs.load_simulator("orca")
    result = necs.run_probe(necs.load_probe("crowd_gap", samples=82), models)
    assert ["caveat" in result.summary[name] for name in names] == [True, True, True, False]
    necs.write_probe_results([result], tmp_path)
    assert "Warning for necs_energy: " in (tmp_path / "report.html").read_text("utf-8")


def test_too_few_trials_rule_nothing_out():
    swaying = necs.load_simulator("power_law", noise=0.3)
    result = necs.run_probe(necs.load_probe("counterflow", samples=60), {"it": swaying})
    assert result.summary["it"]["verdict"] == "unresolved"
    assert result.table[["ci_low", "control_low"]].min(axis=None) == 0


def test_millimetres_are_no_avoidance():
    faint = necs.load_simulator("topk_vision_force")
    assert summary("counterflow", faint, samples=40, speed=1.4)["finding"] == "no avoidance"
