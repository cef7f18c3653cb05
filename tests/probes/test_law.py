"""`probe=law` on formulas whose parameters are known, and which share no code with its fits."""

import json

import numpy as np
import pytest
import torch

import necs
from necs.cli import main
from necs.models.situations import COURSE_AXES
from necs.probes.law.fitting import intervals
from necs.probes.law.sample import draw_setups, ordinary_counts


def fit(simulators, samples=1200):
    result = necs.run_probe(necs.load_probe("law", samples=samples), {"it": simulators})
    return result.summary["it"], result.laws.get("it")


def test_the_strongest_seven_in_view_are_found_and_saved(tmp_path):
    truth = necs.load_simulator("topk_vision_force", top_k=7, half_angle=60, radius=5, noise=0.0)
    necs.save_simulator(truth, tmp_path / "truth.pt")
    command = ["probe", "probe=law", "probe.samples=1500", f"simulators=[{tmp_path}/truth.pt]"]
    assert main([*command, f"out={tmp_path}/law"]) == 0
    (found,) = json.loads((tmp_path / "law/summary.json").read_text())["law"].values()
    assert (found["form"], found["saturation_size"], found["verdict"]) == (
        "distance",
        7,
        "supported",
    )
    assert found["half_angle_deg"] == pytest.approx(60, abs=1)
    assert "only the strongest 7 counted" in (tmp_path / "law/report.html").read_text()
    scenario = necs.load_scenario("crossing", duration=2)
    ends = [
        necs.run_scenario(model, scenario).recording.table[["x", "y"]].to_numpy()
        for model in (truth, necs.load_simulator(tmp_path / "law"))
    ]
    assert np.abs(ends[0] - ends[1]).mean() < 0.02


@pytest.mark.parametrize(
    ("model", "form", "names"),
    [
        ("power_law", "collision", ["strength", "body_radius", "max_force"]),
        ("social_force", "ellipse", ["strength", "reach", "stride_time", "half_angle", "behind"]),
    ],
)
def test_published_laws_are_recognised(model, form, names):
    truth = necs.load_simulator(model)
    found, law = fit(truth, 1600)
    assert found["family"] == {"form": form, "view": "half_angle" in names, "top_k": False}
    for name in names:
        assert found["parameters"][name] == pytest.approx(truth.parameter(name), rel=0.1)
    assert law.parameter("relaxation") == pytest.approx(truth.parameter("relaxation"), rel=0.02)
    if form == "collision":
        assert found["exponent"] == pytest.approx(2, abs=0.15)
        assert found["half_angle_deg"] is None


class Swirling(necs.Simulator):
    """Everybody is pushed at right angles to the nearest person, which no family can describe."""

    def forward(self, crowd, memory, noise):
        offset = crowd.position[:, None] - crowd.position
        near = (crowd.scene[:, None] == crowd.scene) * torch.exp(-offset.norm(dim=2))
        velocity = crowd.velocity + (near[..., None] * offset).sum(1).flip(1) * torch.tensor(
            [1, -1]
        )
        return necs.Move(crowd.position + crowd.step * velocity, velocity, memory)


def test_none_fits_a_force_of_another_kind():
    found, law = fit(Swirling(), 400)
    assert (found["finding"], found["verdict"], law) == ("none fits", "unresolved", None)


def test_a_models_random_draws_do_not_count_against_a_law():
    law = necs.load_simulator("isotropic_force")

    class Fickle(necs.Simulator):
        forward, memory_size = law.forward, law.memory_size

        def acceleration(self, crowd, memory, noise):
            return law.acceleration(crowd, memory, noise) * (1 + noise.normal(crowd.key, 1))

    found, _ = fit(Fickle(), 1000)
    assert found["share_explained"] > 0.9  # a third of the sum of squares is chance
    assert found["parameters"]["strength"] == pytest.approx(0.3, rel=0.15)


def test_members_with_and_without_a_view_disagree_on_it_alone():
    members = [necs.load_simulator("isotropic_force", half_angle=x) for x in (60, 60, None)]
    found, _ = fit(members, 500)
    assert found["answers"]["view"]["verdict"] == found["verdict"] == "models disagree"
    assert found["answers"]["form"]["verdict"] == "supported"


def test_a_view_whose_edge_is_not_located_is_unresolved(monkeypatch):
    def with_a_vague_edge(*given):
        return intervals(*given) | {"half_angle": (15.0, 116.0)}

    viewing = necs.load_simulator("isotropic_force", half_angle=60)
    assert fit(viewing, 500)[0]["answers"]["view"]["verdict"] == "supported"
    monkeypatch.setattr("necs.probes.law.findings.intervals", with_a_vague_edge)
    found, _ = fit(viewing, 500)
    assert (found["family"]["view"], found["half_angle_deg"]) == (True, None)
    assert found["answers"]["view"]["verdict"] == "unresolved"


def test_set_ups_keep_to_the_courses_and_crowds_of_the_training_data():
    counts = ordinary_counts()
    counts["courses"][:, :3] = 49
    counts["around"][:, 6:] = 0
    setups = draw_setups(counts, 300, np.random.default_rng(0))
    assert setups.course()[0].min() >= COURSE_AXES[0][3]
    assert setups.offset[..., 0].isfinite().sum(1).unique().tolist() == [1, 2, 3, 4, 5]


def test_a_law_never_replaces_a_trained_model(tmp_path):
    truth = necs.load_simulator("isotropic_force")
    necs.save_simulator(truth, tmp_path)
    result = necs.run_probe(necs.load_probe("law", samples=400), {"it": truth})
    necs.write_probe_results([result], tmp_path)
    assert necs.load_simulator(tmp_path).kind == "isotropic_force"
    assert necs.load_simulator(tmp_path / "laws/it").kind == "pair_law"


def test_a_model_that_never_met_anybody_has_too_little_data():
    model = necs.load_simulator("isotropic_force")
    table = necs.run_scenario(model, necs.load_scenario("crossing", duration=3)).recording
    alone = necs.Recording(
        table.table.query("id == id.min()")[["id", "t", "x", "y"]], table.site, "x"
    )
    model.experience = necs.Experience.of(necs.Dataset.from_recording(alone).split("all"))
    found, law = fit(model)
    assert (found["verdict"], law) == ("too little data", None)


def test_its_measure_gives_the_curves_that_the_probe_shows():
    probe, model = necs.load_probe("law", samples=300), necs.load_simulator("isotropic_force")
    shown = necs.run_probe(probe, {"model": model}, seed=2).table["value"]
    measured = probe.measure(necs.Lab(model, seed=2), probe.points[::-1])[::-1]
    assert shown.max() > 0.1
    assert measured == pytest.approx(shown.to_numpy(), nan_ok=True, abs=1e-6)
