import json
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import shapely
import torch
from scipy import stats

import necs
from necs.cli import main
from necs.models.experience import Experience
from necs.models.situations import CELLS
from necs.probes.fields import _ellipse
from necs.probes.running import PUBLISHED_SPEEDS
from recover_laws import make_data as make_law_data
from tests.builders import FIELD, SMALL, WORLD, make_data

LAWS = {"isotropic_force": (99, 180), "topk_force": (12, 180), "topk_vision_force": (12, 26.6)}


def probe(name, simulator, samples=1500, **options):
    simulator = necs.load_simulator(simulator) if isinstance(simulator, str) else simulator
    result = necs.run_probe(necs.load_probe(name, samples=samples, **options), {"it": simulator})
    return result.table, result.summary["it"]


def eq_a2(people, law):
    """The force (back, to the right) on a walker at the origin who faces along x."""
    count, half_angle = LAWS[law]
    seen = [p for p in people if abs(math.degrees(math.atan2(p[1], p[0]))) <= half_angle]
    nearest = sorted(seen, key=lambda p: math.hypot(*p))[:count]
    return sum(
        (0.15 * math.exp(-math.hypot(*p) / 2) * np.array(p) / math.hypot(*p) for p in nearest),
        np.zeros(2),
    )


@pytest.mark.parametrize("law", LAWS)
def test_the_fields_match_the_closed_form(law):
    table, summary = probe("avoidance_field", law)
    points = list(zip(-table["dx"], table["dy"].abs(), strict=True))
    assert table["value"].tolist() == pytest.approx(
        [2 * eq_a2([p], law)[1] for p in points], abs=1e-5
    )
    assert summary["half_angle_deg"] == (26.6 if "vision" in law else None)
    table, summary = probe("parallel_field", law)
    points = zip(table["dx"], table["dy"].abs(), strict=True)
    expected = [eq_a2([(x, y)], law)[1] + eq_a2([(-x, y)], law)[1] for x, y in points]
    assert table["value"].tolist() == pytest.approx(expected, abs=1e-5)
    assert summary["half_width_m"] is None


@pytest.mark.parametrize("law", LAWS)
def test_the_gap_curve_matches_the_closed_form(law):
    table, summary = probe("crowd_gap", law, 100)
    crowds = [
        [
            (x, side * (y + gap / 2))
            for x in (2.5, 3, 3.5)
            for y in (0.25, 0.75, 1.25)
            for side in (1, -1)
        ]
        for gap in table["gap"]
    ]
    assert table["value"].tolist() == pytest.approx([eq_a2(c, law)[0] for c in crowds], abs=1e-5)
    assert summary["half_angle_deg"] == (26.6 if "vision" in law else None)


@pytest.mark.parametrize("layout", ["lattice", "gaussian"])
@pytest.mark.parametrize("law", LAWS)
def test_the_nbody_curve_matches_the_closed_form(law, layout):
    table, summary = probe("nbody", law, 5000, layout=layout)
    random, sites = (
        np.random.default_rng(1),
        [(x / 2, y / 2) for x in range(5) for y in range(-2, 3)],
    )

    def crowd(size):
        if layout == "lattice":
            return random.permutation(sites)[:size] + np.array([random.uniform(2, 2.5), 0])
        return random.normal([random.uniform(2, 3.5), 0], 0.5, (size, 2))

    for row in table.query("crowd_size in (1, 8, 25)").itertuples():
        expected = np.mean([eq_a2(crowd(row.crowd_size), law)[0] for _ in range(500)])
        assert row.value == pytest.approx(expected, abs=row.ci_high - row.ci_low)
    if layout == "lattice":
        assert summary["saturation_size"] == (None if law == "isotropic_force" else 12)
        assert summary["strength"] == pytest.approx(0.3, rel=0.02)


def test_someone_who_ignores_others_shows_nothing():
    for name in ("avoidance_field", "parallel_field", "nbody", "crowd_gap"):
        assert not probe(name, "straight", 100)[0]["value"].any()
    table, _ = probe("counterflow", "straight", 40)
    assert table["value"].tolist() == pytest.approx(table["initial_offset"].tolist(), abs=1e-4)


def test_sway_alone_is_not_taken_for_avoidance():
    swaying = necs.load_simulator("straight", noise=0.3, relaxation=1)
    _, summary = probe("counterflow", swaying, 16_000)
    assert summary["passing_distance_m"] > 0.5
    assert summary["without_interaction_m"] == pytest.approx(summary["passing_distance_m"], rel=0.2)
    assert probe("counterflow", "orca", 40)[1]["without_interaction_m"] == pytest.approx(
        0.05, abs=1e-4
    )


def test_a_curve_that_no_law_fits_is_not_called_additive():
    nbody = necs.load_probe("nbody")
    size = nbody.points["crowd_size"]
    for values in (-0.02 * size, size * np.exp(-size / 6)):
        assert nbody.summarise(nbody.points.assign(value=values))["finding"] == "no law fits"
    assert probe("nbody", "isotropic_force", 2500)[1]["finding"].startswith("no saturation below")


def test_mistakes_in_a_set_up_are_explained(small_clusters):
    lab = necs.Lab(necs.load_simulator("straight"))
    with pytest.raises(necs.NecsError, match=r"\[trials, people, 2\]"):
        lab.interaction(np.ones((5, 2)), speed=1)
    with pytest.raises(necs.NecsError, match="speed must be"):
        lab.interaction(np.ones((5, 1, 2)), speed=[1, 2])
    with pytest.raises(necs.NecsError, match="one model twice"):
        probe("nbody", [untrained(small_clusters)] * 2)


def test_orca_passes_at_a_body_width():
    assert probe("counterflow", "orca", 40)[1]["passing_distance_m"] == pytest.approx(0.4, abs=0.02)


def test_a_known_ellipse_is_found():
    points = necs.load_probe("parallel_field").points
    field = points.assign(value=1 - np.hypot(points["dx"] / 1.6, points["dy"] / 0.8))
    found = _ellipse(field)
    assert [found["half_width_m"], found["half_length_m"]] == pytest.approx([0.8, 1.6], rel=0.02)


def test_experience_counts_by_hand():
    standing = [(3.5, y) for y in (-1, 0, 1)]
    people = [((0, 0), (1, 0)), ((1.5, 0.5), (-1, 0)), *((spot, (0, 0)) for spot in standing)]
    table = pd.concat(
        pd.DataFrame({"id": n, "t": t, "x": x + vx * (t - 0.1), "y": y}, index=[0])
        for n, ((x, y), (vx, _)) in enumerate(people)
        for t in (0, 0.1, 0.2)
    )
    seen = Experience.of(make_data(table, FIELD, step=0.1, segment_length=0.3).split("all"))
    assert (seen.cluster[:4].tolist(), seen.in_front[:5].tolist()) == (
        [2, 0, 0, 2],
        [0, 2, 0, 0, 2],
    )
    assert seen.nearest[0, CELLS + 5 : CELLS + 7, CELLS + 2].tolist() == [2, 2]
    assert seen.nearest.sum() == 4


@pytest.fixture(scope="module")
def small_clusters():
    return make_law_data("additive", scenes=400, largest=5)


@cache
def experience_of(data):
    return Experience.of(data.split("train"))


def untrained(data, seed=0, name="necs", **changes):
    model = necs.build_model(name, data, seed=seed, **SMALL | changes)
    model.prepare(data.split("train")[:20])
    model.experience = experience_of(data)
    return model


def test_sizes_that_training_never_met_are_unsupported(small_clusters, tmp_path):
    necs.save_simulator(untrained(small_clusters), tmp_path / "model.pt")
    table, summary = probe("nbody", necs.load_simulator(tmp_path), 100)
    assert table.loc[table["supported"], "crowd_size"].tolist() == [1, 2, 3, 4, 5]
    assert table["coverage"].iloc[-1] == 0
    assert summary["verdict"] == "too little data"


def test_both_sides_of_eq_4_share_their_draws(small_clusters):
    lab = necs.Lab(untrained(small_clusters))
    assert np.abs(lab.interaction(np.tile([[[9.0, 0]]], (50, 1, 1)), speed=1)).max() < 1e-5
    assert np.abs(lab.interaction(np.tile([[[1.0, 0]]], (50, 1, 1)), speed=1)).max() > 1e-5


def test_a_one_way_model_meets_its_own_reflection(small_clusters):
    class Veering(necs.Simulator):
        fixed_step = 1.0

        def forward(self, crowd, memory, noise):
            sideways = torch.tensor([0, 0.1]) * crowd.simulated[:, None]
            return necs.Move(crowd.position + crowd.velocity + sideways, crowd.velocity, memory)

    def aside(flow):
        model, seen = Veering(), experience_of(small_clusters)
        model.experience = replace(
            seen, flow=torch.tensor([flow, 0]), spots=torch.tensor([[0, 0, 1, 0, 50, 0, 1.0]])
        )
        return necs.Lab(model).encounter([[8, 1]], speed=0.5, duration=2)[0, :, 1].tolist()

    assert aside(0.9) == pytest.approx([1, 0.8, 0.6])
    assert aside(0.1) == pytest.approx([1, 1, 1])


def test_a_set_up_that_fits_nowhere_has_no_value(small_clusters):
    model = necs.load_simulator("isotropic_force")
    model.site = necs.Site("corridor", shapely.box(-50, -1, 50, 1))
    model.experience = replace(
        experience_of(small_clusters), spots=torch.tensor([[0, 0, 1, 0, 40, 0, 1.0]])
    )
    table, _ = probe("avoidance_field", model, 100)
    assert (table["value"].notna() == (table["dy"].abs() < 1)).all()
    assert (table["samples"] > 0).equals(table["value"].notna())


@pytest.mark.parametrize(
    ("members", "verdict"),
    [
        ([(0.3, 12), (0.33, 11), (0.28, 13)], "supported"),
        ([(0.3, 12), (0.3, 12), (0.44, 12)], "models disagree"),  # in the strength alone
        ([(0.002, 12), (0.003, 12), (0.002, 12)], "no effect"),
        ([(0.3, 12), (0.05, 12), (0.6, 12)], "models disagree"),
        ([(0.3, 12), (0.3, 12), (0.26, None)], "models disagree"),
        ([(0.3, 12)], "too little data"),
    ],
)
def test_verdicts_and_intervals_of_an_ensemble(members, verdict, small_clusters):
    seen = experience_of(small_clusters)
    models = [necs.load_simulator("topk_force", strength=u, top_k=k) for u, k in members]
    for number, model in enumerate(models):
        model.weight = torch.nn.Parameter(torch.full((1,), float(number)))
        model.experience = replace(seen, cluster=torch.full_like(seen.cluster, 99), by_speed=None)
    result = necs.run_probe(necs.load_probe("nbody", samples=1000), {"it": models})
    assert result.summary["it"]["verdict"] == verdict
    if len(models) > 1:
        ends, last = result.members.query("crowd_size == 25")["value"], result.table.iloc[-1]
        expected = stats.t.interval(0.95, 2, ends.mean(), ends.std())
        assert (last["ci_low"], last["ci_high"]) == pytest.approx(expected, abs=0.006)


@pytest.mark.slow
def test_the_command_takes_a_sweep_as_one_simulator(small_clusters, tmp_path):
    for seed in (0, 1):
        necs.save_simulator(untrained(small_clusters, seed), tmp_path / f"sweep/{seed}/model.pt")
    sweep, out = str(tmp_path / "sweep"), tmp_path / "out"
    assert (
        main(
            [
                "probe",
                "probe=all",
                "probe.samples=50",
                f"simulators=[{sweep},topk_force]",
                f"out={out}",
            ]
        )
        == 0
    )
    table = pd.read_csv(out / "results.csv")
    variables = ["initial_offset", "dx", "dy", "crowd_size", "gap"]
    assert list(table)[:11] == [
        "simulator",
        *variables,
        "value",
        "ci_low",
        "ci_high",
        "samples",
        "coverage",
    ]
    measured = table[table["samples"] > 0]
    assert measured["coverage"].notna().equals(measured["simulator"] == sweep)
    summary = json.loads((out / "summary.json").read_text())
    assert [probes[sweep]["models"] for probes in summary.values()] == [2] * 8
    assert (out / "report.html").read_text().count("data:image/png") == 9
    necs.save_simulator(necs.load_simulator("orca"), tmp_path / "sweep/2/model.pt")
    with pytest.raises(necs.NecsError, match="more than their seed"):
        necs.load_ensemble(sweep)


@pytest.mark.parametrize("changes", [{}, WORLD], ids=["authors", "neural"])
def test_forces_include_a_learned_edge_correction(changes, small_clusters):
    model = untrained(small_clusters, name="paper", exit_nodes=0, temperature=0, **changes)
    with torch.no_grad():
        for weights in model.parameters():
            weights.zero_()
        model.network.edge_head[-1].bias.fill_(math.atanh(0.5))  # all else leaves people as they go
    step = small_clusters.step
    found = necs.Lab(model).interaction([[[0, 1.0]]] * 5, speed=1, velocity=(1, 0))
    # The authors' correction is in units of 10 m, and points away from the sender.
    shift = 0.5 / 2 if changes else -0.5 / 1.01
    assert found == pytest.approx(np.array([[0, shift / step**2]] * 5), abs=1e-3)


def test_counterflow_is_covered_only_by_pairs_who_are_alone():
    def coverage(*others, speed=1):
        table = pd.concat(
            pd.DataFrame({"id": n, "t": t, "x": x + vx * t, "y": y}, index=[0])
            for n, (x, y, vx) in enumerate([(0, 0, 1), (2, 0.5, -1), *others])
            for t in (0, 0.1, 0.2)
        )
        seen = Experience.of(make_data(table, FIELD, step=0.1, segment_length=0.3).split("all"))
        probe = necs.load_probe("counterflow", speed=speed)
        return probe.coverage(seen, pd.DataFrame({"initial_offset": [0.5, 1.0]})).tolist()

    assert coverage((1, 9, 0)) == [4, 0]
    assert coverage((1, 6, 0)) == [0, 0]
    assert coverage((1, 9, 0), speed=0.5) == [0, 0]


@pytest.mark.parametrize("name", ["counterflow", "avoidance_field", "nbody", "crowd_gap"])
def test_people_walk_at_the_speed_of_the_training_data_unless_told(name):
    table = pd.DataFrame({"id": [1, 2, 3]}).merge(pd.DataFrame({"t": np.arange(11) / 2}), "cross")
    table = table.assign(x=1 + 1.7 * table["t"] * (table["id"] == 1), y=table["id"])  # two stand
    model = necs.load_simulator("topk_force")
    told = probe(name, model, samples=100, speed=PUBLISHED_SPEEDS[name])[0]
    pd.testing.assert_frame_equal(probe(name, model, samples=100)[0], told)
    model.provenance.experience = Experience.of(make_data(table).split("all"))
    loaded = necs.load_probe(name, samples=100)
    found = necs.run_probe(loaded, {"it": model})
    assert "1.7 m/s" in found.probe.wording.caption
    assert found.summary["it"]["speed_from_training_mps"] == 1.7
    pd.testing.assert_frame_equal(found.table, probe(name, model, samples=100, speed=1.7)[0])
    slow = necs.run_probe(necs.load_probe(name, samples=100, speed=0.6), {"it": model})
    assert "0.6 m/s" in slow.probe.wording.caption
    mine = replace(loaded, measure=lambda lab, trials: np.ones(len(trials)))
    assert (necs.run_probe(mine, {"it": model}).table["value"] == 1).all()
