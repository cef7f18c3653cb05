import math

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import necs
from necs.errors import UnsupportedError
from necs.stats import comparison, density, fields, nearest, paths
from necs.stats.entropy import compute_likelihood
from necs.stats.modes import compute_pressure
from necs.stats.motion import compute_kinematics, motion
from tests.builders import FIELD, ROOM, make_model, walkers

BOX = shapely.box(0, 0, 4, 2)


def recording(position, site=FIELD, step=1.0, **columns):
    """From positions `[people, frames, 2]`."""
    position = np.asarray(position, dtype=float)
    person, frame = np.indices(position.shape[:2]).reshape(2, -1)
    x, y = position.reshape(-1, 2).T
    table = pd.DataFrame({"id": person, "t": step * frame, "x": x, "y": y})
    return necs.Recording(
        table.assign(**{k: np.array(v)[person] for k, v in columns.items()}), site, "made up"
    )


def straight(start, velocity, frames):
    return np.array(start)[:, None] + np.array(velocity)[..., None, :] * np.arange(frames)[:, None]


def test_motion_breaks_at_gaps_and_crosses_seams():
    torus = necs.Site("torus", BOX, periodic="x")
    table = pd.DataFrame({"id": 1, "t": [0, 1, 2, 5, 6], "x": [3, 3.5, 0.5, 1, 1], "y": 1})
    rows = motion(necs.Recording(table, torus, "one"))
    assert rows["track"].tolist() == [0, 0, 0, 1, 1]
    assert rows["vx"].tolist() == pytest.approx([np.nan, 0.5, 1, np.nan, 0], nan_ok=True)


@pytest.mark.parametrize(
    ("position", "areas"),
    [
        ([], []),
        ([[1, 1]], [8]),
        ([[1, 1], [2, 1]], [3, 5]),
        ([[1, 1], [2, 1], [3.5, 1]], [3, 2.5, 2.5]),
        ([[1, 1], [1, 1], [2, 1]], [1.5, 1.5, 5]),
        ([[1, 1], [1, 1]], [4, 4]),
        ([[1, 0.5], [1, 1.5], [3, 0.5], [3, 1.5]], [2, 2, 2, 2]),
        ([[1, 1], [5, 1], [2, 1]], [3, np.nan, 5]),
        ([[9, 9]], [np.nan]),
    ],
)
def test_voronoi_cells_by_hand(position, areas):
    found = density.voronoi_density(np.array(position, dtype=float).reshape(-1, 2), BOX)
    assert 1 / found == pytest.approx(np.array(areas), nan_ok=True)


@given(people=st.integers(1, 40), seed=st.integers(0, 999), grain=st.sampled_from([1e-9, 0.1, 0.5]))
def test_voronoi_cells_tile_a_convex_site(people, seed, grain):
    position = (np.random.default_rng(seed).uniform(0, (4, 2), (people, 2)) / grain).round() * grain
    assert (1 / density.voronoi_density(position, BOX)).sum() == pytest.approx(8)


def test_a_cell_ends_at_a_wall():
    fork = shapely.box(0, 0, 3, 4).difference(shapely.box(1, 1, 2, 4))
    assert 1 / density.voronoi_density(np.array([[0.5, 3.5], [0.5, 0.5]]), fork) == pytest.approx(
        [2, 5]
    )


def test_voronoi_densities_match_pedpy_on_a_corridor(recordings):
    pedpy = pytest.importorskip("pedpy")
    file = sorted((recordings / "juelich").glob("uo-*.txt"))[0]
    table = pd.read_csv(file, sep=r"\s+", names=["id", "frame", "x", "y", "z"])
    table = table.eval("x = x / 100\ny = y / 100\nt = frame / 16").query("frame % 8 == 0")
    area = shapely.box(0, -4, 1.8, 4)
    table = table[shapely.contains_xy(area, table["x"], table["y"])]
    tracks = pedpy.TrajectoryData(data=table[["id", "frame", "x", "y"]], frame_rate=16)
    theirs = pedpy.compute_individual_voronoi_polygons(
        traj_data=tracks, walkable_area=pedpy.WalkableArea(area)
    )
    ours = density.compute_density(necs.Recording(table, necs.Site("corridor", area), file.name))
    both = ours.merge(theirs, on=["id", "frame"])
    assert len(both) == len(table) > 500
    assert (both["density_x"] - both["density_y"]).abs().max() < 1e-6


def lanes(frames=120):
    """Two walkers in a strip of 100 × 0.08 m each: 1/8 per m². The second is context."""
    site = necs.Site("strip", shapely.box(0, 0, 100, 0.16))
    return recording(straight([[1, 0.04], [1, 0.12]], [0.5, 0], frames), site, simulated=[1, 0])


def test_the_fundamental_diagram_counts_context_only_as_neighbours():
    table = density.compute_fundamental_diagram(lanes())
    assert table.to_dict("records") == [
        {"density": 0.15, "speed": 0.5, "speed_std": 0, "rows": 119}
    ]
    with pytest.raises(UnsupportedError, match="50 rows"):
        density.compute_fundamental_diagram(lanes(20))


def test_a_lasting_contact_is_one_collision():
    gap = np.tile([1, 1, 0.3, 0.3, 1], 6)
    pair = np.stack([np.c_[0 * gap, -gap / 2], np.c_[0 * gap, gap / 2]])
    table = density.compute_collision_times(recording(pair, step=0.5))
    assert table[["time", "collisions"]].to_numpy().tolist() == [[29 * 0.5 / 6, 12]]


def test_velocity_distributions_and_field_of_a_known_gaussian():
    covariance = [[0.04, 0.015], [0.015, 0.09]]
    velocity = np.random.default_rng(0).multivariate_normal([1, -0.2], covariance, 20_000)
    crowd = recording(np.stack([5 - velocity, np.full_like(velocity, 5)], axis=1))
    (cell,) = fields.compute_velocity_field(crowd).itertuples()
    assert [cell.vx, cell.vy] == pytest.approx([1, -0.2], abs=0.005)
    assert [cell.var_x, cell.cov_xy, cell.var_y] == pytest.approx([0.04, 0.015, 0.09], abs=0.002)
    along = fields.compute_velocity_distributions(crowd).query("component == 'vx'")
    normal = np.exp(-((along["value"] - 1) ** 2) / 0.08) / math.sqrt(0.08 * math.pi)
    assert along["density"].to_numpy() == pytest.approx(normal.to_numpy(), abs=0.12)


def test_position_slices_and_time_off_the_floor():
    crowd = recording(straight([[0, 2.1], [0, 5.1]], [0.01, 0], 2000), ROOM)
    peaks = fields.compute_position_slices(crowd).query("density > 0")
    assert peaks["value"].tolist() == [2.125, 5.125] * 3
    assert peaks["density"].tolist() == pytest.approx([2] * 6)
    assert fields.off_floor(crowd)["off"].mean() == pytest.approx(2 / 20 / 2, abs=1e-3)


def test_tortuosity_is_taken_against_the_way_around():
    crowd = recording(
        [[[5, 5], [9, 6], [11, 6], [15, 5]], [[5, 5], [5, 9], [15, 9], [15, 5]]], ROOM
    )
    expected = [1, 18 / (2 + 2 * math.sqrt(17))]
    assert paths.compute_tortuosity(crowd)["tortuosity"].tolist() == pytest.approx(
        expected, abs=1e-3
    )


def test_the_autocorrelation_of_a_known_process_in_any_direction():
    random = np.random.default_rng(0)
    sway = random.normal(0, 0.1, (40, 600))
    for frame in range(1, 600):
        sway[:, frame] += 0.6 * sway[:, frame - 1]
    path = np.cumsum(1 + 1j * sway, axis=1) * np.exp(1j * random.uniform(0, 6.3, (40, 1)))
    table = paths.compute_autocorrelation(recording(np.stack([path.real, path.imag], axis=2)))
    assert table["correlation"][:5].tolist() == pytest.approx(0.6 ** np.arange(5), abs=0.025)
    with pytest.raises(UnsupportedError, match="straight"):
        paths.compute_autocorrelation(lanes())


def test_the_neighbour_map_is_in_the_walkers_frame():
    crowd = recording(straight([[0, 0], [-0.7, 0.2]], [0, 0.5], 150), simulated=[1, 0])
    table = nearest.compute_neighbour_map(crowd)
    peak = table.loc[table["density"].idxmax()]
    assert [peak["ahead"], peak["left"]] == pytest.approx([0.2, 0.7], abs=0.031)
    assert table["density"].sum() * (3 / 49) ** 2 == pytest.approx(1, abs=1e-3)


def test_kinematics_by_hand():
    rows = compute_kinematics(recording([[[0, 0], [1, 0], [1, 2]], [[5, 0], [5, 0], [5, 5]]]))
    found = rows.loc[2, ["acceleration", "push", "turn", "gap", "gap_ahead", "gap_left"]]
    assert found.tolist() == pytest.approx([math.sqrt(5), 2, 1, 5, 3, -4])
    torus = necs.Site("torus", shapely.box(-2, 0, 2, 9), periodic="x")
    across = recording([[[-1.9, 0]] * 2, [[1.8, 0]] * 2], torus)
    assert compute_kinematics(across)["gap"].tolist() == pytest.approx([0.3] * 4)


def test_perfect_lanes_have_order_one():
    start = np.array([[x, y] for x in range(6) for y in range(4)])
    table = paths.compute_lane_order(
        recording(straight(start, (start[:, 1:] % 2 - 0.5) * [0.01, 0], 30))
    )
    assert table["order"].tolist() == [1] * 30
    assert table["shuffled"].mean() == pytest.approx(0.2, abs=0.05)


def test_displacement_errors_use_the_rows_that_both_have():
    real = recording(straight([[0, 0]], [1, 0], 5))
    made = recording(straight([[0, 0]], [1, 1], 3))
    table = comparison.compute_displacement_errors(made, real)
    assert table[["rows", "mean", "final"]].to_numpy().tolist() == [[3, 1, 2]]


def test_scenes_that_share_ids_and_times_each_meet_their_own():
    runs = necs.load_scenario("street_busy", runs=2, duration=1)
    crowd = necs.run_scenario(necs.load_simulator("straight"), runs).recording
    assert comparison.compute_displacement_errors(crowd, crowd)["mean"].tolist() == [0] * 32


def test_the_classifier_is_at_chance_for_one_process_and_not_for_two():
    first, second = (
        necs.Recording(walkers(200, seed, duration=300), ROOM, "walkers") for seed in (1, 2)
    )
    assert comparison.compute_classifier_auc(first, second) == pytest.approx(0.5, abs=0.08)
    jitter = np.random.default_rng(0).normal(0, 0.1, len(second.table))
    shaken = necs.Recording(second.table.assign(y=second.table["y"] + jitter), ROOM, "shaken")
    assert comparison.compute_classifier_auc(first, shaken) > 0.95


def test_the_likelihood_of_a_constant_velocity_model_with_known_noise(data):
    model = make_model("necs_energy", edge_correction=False, proposals=1).requires_grad_(False)
    network = model.network
    for head in (network.decoder_head, network.prior_head, network.posterior_head):
        head[-1].weight.zero_()
        head[-1].bias.zero_()
    tracks, std = data.split("val")[0].tracks, math.log(2) + 0.01
    squares = tracks.velocity.diff(dim=0)[tracks.learnable()].square().sum(1).mean()
    expected = float(squares) / (2 * std**2) + math.log(2 * math.pi * std**2)
    assert compute_likelihood(model, data.split("val"))["nll"].item() == pytest.approx(expected)


def test_pressure_keeps_instants_apart():
    crowd = recording([[[0, 0], [0, 0]], [[0.75, 0], [3, 0]]])
    touching = 25 * 0.25**1.5 / math.pi
    assert compute_pressure(crowd, body_radius=0.5)["pressure"].tolist() == pytest.approx(
        [touching, 0] * 2
    )
