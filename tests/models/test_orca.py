import math
from collections import Counter

import numpy as np
import pytest
import shapely
import torch
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize
from shapely.affinity import rotate

from necs.geometry.neighbours import neighbours, separation
from necs.geometry.site import Site
from necs.geometry.vectors import from_frame, left, limit, unit
from necs.geometry.walls import Walls, outlines
from necs.models.analytic.linear_programme import Planes, best_velocity
from necs.models.analytic.orca import orca_velocities
from tests.builders import FIELD, ROOM, tensor

OPTIONS = {
    "body_radius": 0.25,
    "max_speed": 2.0,
    "horizon": 2.0,
    "wall_horizon": 1.0,
    "max_neighbours": 10,
    "step": 0.1,
}
RANGE = 3.0
seeds = st.integers(0, 10_000)


def solve(site, position, velocity, preferred, scene=None, **changes):
    scene = position.new_zeros(len(position)).long() if scene is None else scene
    edges = neighbours(site, position, scene, RANGE, through_walls=True)
    pairs = edges, separation(site, position, edges)
    walls = Walls.of(site, position)
    return orca_velocities(position, velocity, preferred, *pairs, walls, **OPTIONS | changes)


def star(random, corners, least, most):
    angle = (np.arange(corners) + random.uniform(0, 0.6, corners)) * 2 * np.pi / corners
    points = random.uniform(least, most, corners) * np.array([np.cos(angle), np.sin(angle)])
    return (points.T * 1024).round() / 1024


def random_site(random):
    """A jagged room around a triangle, a quadrilateral or a star."""
    obstacle = star(random, random.choice([3, 4, 7, 9]), 0.5, 2.2)
    return Site("random", shapely.Polygon(star(random, 9, 3.5, 6), [obstacle]))


def random_scene(random, site):
    """Position, velocity and preferred velocity `[3, N, 2]`, from sparse to overlapping."""
    points = random.uniform(-2, 2, 2) + random.uniform(1.2, 5) * random.uniform(-1, 1, (200, 2))
    points = points[shapely.contains_xy(site.walkable, *points.T)][: random.integers(1, 20)]
    state = [points, *random.normal(0, 0.9, (2, len(points), 2))]
    return torch.from_numpy(np.array(state, dtype=np.float32)).double()


def batch(scenes):
    sizes = torch.tensor([scene.shape[1] for scene in scenes])
    return *torch.cat(scenes, dim=1), torch.repeat_interleave(sizes)


def run_rvo2(pyrvo, site, scene, options):
    names = "max_neighbours", "horizon", "wall_horizon", "body_radius", "max_speed"
    peer = pyrvo.RVOSimulator(options["step"], RANGE, *(options[name] for name in names))
    for ring in outlines(site.walkable):
        peer.add_obstacle(ring[::-1].tolist())
    peer.process_obstacles()
    for position, velocity, preferred in scene.transpose(0, 1).tolist():
        person = peer.add_agent(position)
        peer.set_agent_velocity(person, velocity)
        peer.set_agent_pref_velocity(person, preferred)
    peer.do_step()
    return peer


def rvo2_planes(peer, person):
    """Return the walls' and the people's half-planes that RVO2 used, as one row each."""
    count = peer.get_agent_num_orca_lines(person)
    lines = tensor([peer.get_agent_orca_line(person, line) for line in range(count)])
    direction, point = lines.view(1, count, 2, 2).unbind(2)
    normal = direction.flip(2) * tensor([-1, 1])
    normal = normal / normal.norm(dim=2, keepdim=True)
    bound = (normal * point).sum(2)
    walls = count - peer.get_agent_num_agent_neighbors(person)
    return Planes(normal[:, :walls], bound[:, :walls]), Planes(normal[:, walls:], bound[:, walls:])


def rvo2_walls(peer, person, site):
    """Return the walls that RVO2 showed to a person, as its k-d tree cut them."""
    earlier, later = peer.get_next_obstacle_vertex, peer.get_prev_obstacle_vertex
    count = peer.get_agent_num_obstacle_neighbors(person)
    ends = [peer.get_agent_obstacle_neighbor(person, wall) for wall in range(count)]
    chains = [(earlier(earlier(end)), earlier(end), end, later(end)) for end in ends]
    points = tensor([[peer.get_obstacle_vertex(i).to_tuple() for i in chain] for chain in chains])
    before, tangent, after = unit(points.diff(dim=1)).unbind(1)
    start, end = points[:, 1], points[:, 2]
    at_seam = torch.zeros_like(start, dtype=torch.bool)
    span = (end - start).norm(dim=1)
    return Walls(start, end, tangent, left(tangent), span, before, after, at_seam, site)


def why_rvo2_differs(peer, site, scene, person, mine, options):
    hard, soft = rvo2_planes(peer, person)
    theirs = tensor(peer.get_agent_velocity(person).to_tuple())
    if theirs.norm() > options["max_speed"] + 1e-3:
        return "RVO2 breaks the speed limit"
    touching = Walls.of(site, scene).nearest(scene[0])[0][person] < options["body_radius"]
    if touching and (hard.bound > 1e-4).any():
        return "RVO2 forbids standing still at a wall"
    exact = best_velocity(scene[2, person, None], hard, soft, max_speed=options["max_speed"])
    if (exact - mine).norm() < 1e-3 and soft.breach(exact).max() < soft.breach(theirs[None]).max():
        return "RVO2 misses the least breach of its own planes"
    edges = neighbours(
        site, scene[0], torch.zeros(scene.shape[1]).long(), RANGE, through_walls=True
    )
    walls = rvo2_walls(peer, person, site)
    ours = orca_velocities(*scene, edges, separation(site, scene[0], edges), walls, **options)
    ends = torch.cat([walls.start, walls.end])
    is_cut = not torch.isin(ends, tensor(shapely.get_coordinates(site.walkable))).all()
    return "RVO2 cuts a wall" if is_cut and (ours[person] - theirs).norm() < 1e-3 else "unexplained"


def compare_with_rvo2(pyrvo, seed, sites):
    """Count what happens in 20 scenes on each site, and the causes of differences by person."""
    random, seen, causes = np.random.default_rng(seed), Counter(), Counter()
    for index in range(sites):
        options = OPTIONS | ({"wall_horizon": 2.5, "max_neighbours": 4} if index % 3 == 0 else {})
        site = random_site(random)
        scenes = [random_scene(random, site) for _ in range(20)]
        crowd = batch(scenes)
        ours = solve(site, *crowd, **options)
        for number, scene in enumerate(scenes):
            peer, mine = run_rvo2(pyrvo, site, scene, options), ours[crowd[3] == number]
            theirs = tensor([peer.get_agent_velocity(i).to_tuple() for i in range(len(mine))])
            agrees = (mine - theirs).norm(dim=1) < 1e-3
            seen.update(people=len(mine), scenes=1, matching=int(agrees.all()))
            for person in (~agrees).nonzero()[:, 0].tolist():
                causes[why_rvo2_differs(peer, site, scene, person, mine[person], options)] += 1
            if len(mine) and agrees[0]:
                hard, soft = rvo2_planes(peer, 0)
                held = bool((hard.breach(mine[:1]).abs() < 1e-4).any())
                stuck = bool((soft.breach(mine[:1]) > 1e-3).any())
                seen.update(held=int(held), stuck=int(stuck), both=int(held and stuck))
    return seen, causes


def test_velocities_match_rvo2_or_differ_for_a_known_reason():
    seen, causes = compare_with_rvo2(pytest.importorskip("pyrvo"), seed=0, sites=60)
    assert seen["matching"] >= 1100, (seen, causes)
    assert "unexplained" not in causes
    assert causes.total() < 0.01 * seen["people"]
    # Of each scene's first person: held back by a wall, left no allowed velocity, or both.
    assert min(seen["held"], seen["stuck"], seen["both"]) > 50


def random_planes(random, rows, count, least, most):
    angle, bound = random.uniform([0, least], [2 * np.pi, most], (rows, count, 2)).T
    return Planes(tensor(np.array([np.cos(angle), np.sin(angle)]).T), tensor(bound.T))


def scipy_velocity(preferred, hard, soft, max_speed):
    """Return SciPy's velocity and least worst breach, for one row of (normal, bound) arrays."""
    normal, bound = (np.concatenate(pair) for pair in zip(hard, soft, strict=True))
    yields = np.arange(len(bound)) >= len(hard[1])

    def minimise(cost, give):
        limits = [
            {"type": "ineq", "fun": lambda x: normal @ x[:2] + give * yields * x[2] - bound},
            {"type": "ineq", "fun": lambda x: max_speed**2 - x[:2] @ x[:2]},
        ]
        return optimize.minimize(cost, [0, 0, 2], method="SLSQP", constraints=limits, tol=1e-12).x

    *velocity, breach = minimise(lambda x: x[2], give=1)
    if breach <= 0:
        velocity = minimise(lambda x: np.square(x[:2] - preferred).sum(), give=0)[:2]
    return velocity, breach


def test_the_programme_and_its_fallback_match_scipy():
    random = np.random.default_rng(0)
    hard, soft = random_planes(random, 150, 3, -1.5, 0), random_planes(random, 150, 6, -2, 1)
    preferred = tensor(random.normal(0, 1.5, (150, 2)))
    ours, stuck = best_velocity(preferred, hard, soft, max_speed=1.5), 0
    for row, velocity in enumerate(ours):
        planes = ([part[row].numpy() for part in kind] for kind in (hard, soft))
        expected, breach = scipy_velocity(preferred[row].numpy(), *planes, 1.5)
        assert velocity.tolist() == pytest.approx(expected, abs=1e-5)
        stuck += breach > 0
    assert 30 < stuck < 120


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_between_opposed_planes_the_free_part_of_the_preference_is_kept(dtype):
    angle = torch.linspace(0, 6, 50, dtype=dtype)
    axis = torch.stack([angle.cos(), angle.sin()], dim=1)
    soft = Planes(torch.stack([axis, -axis], dim=1), axis.new_tensor([0.5, 0.1]).expand(50, 2))
    none = Planes(soft.normal[:, :0], soft.bound[:, :0])
    velocity = best_velocity(axis + 0.7 * left(axis), none, soft, max_speed=2)
    assert torch.allclose(velocity, 0.2 * axis + 0.7 * left(axis), atol=1e-5)


@given(seeds)
@example(197)
def test_nobody_who_is_clear_of_the_walls_is_sent_into_one_unless_rvo2_does_so(seed):
    random = np.random.default_rng(seed)
    site = random_site(random)
    scenes = [random_scene(random, site) for _ in range(10)]
    position, *rest = batch(scenes)
    velocity, scene = solve(site, position, *rest), rest[-1]
    ahead = position + OPTIONS["wall_horizon"] * velocity
    paths = shapely.linestrings(torch.stack([position, ahead], dim=1).numpy())
    now = shapely.distance(site.walkable.boundary, shapely.points(position.numpy()))
    least = shapely.distance(site.walkable.boundary, paths)
    grazing = np.flatnonzero(
        (least < OPTIONS["body_radius"] - 1e-4) & (now > OPTIONS["body_radius"])
    )
    for person in grazing:  # the published algorithm has such rare cases itself
        peer = run_rvo2(pytest.importorskip("pyrvo"), site, scenes[scene[person]], OPTIONS)
        theirs = peer.get_agent_velocity(int((scene[:person] == scene[person]).sum())).to_tuple()
        assert velocity[person].tolist() == pytest.approx(theirs, abs=1e-3)


def lattice():
    """People in ROOM with exact ties: equal distances, head-on courses and parallel planes."""
    position = torch.cartesian_prod(torch.arange(7, 13.1, 0.5), torch.arange(2, 3.8, 0.5)).double()
    velocity = tensor([1, 0]) * (10 - position[:, :1]).sign()
    return torch.stack([position, velocity, velocity + tensor([0, 0.25])])


@given(seeds, st.booleans())
def test_order_company_and_rotation_change_nothing(seed, regular):
    random = np.random.default_rng(seed)
    site = ROOM if regular else random_site(random)
    scene = lattice() if regular else random_scene(random, site)
    alone = solve(site, *scene)

    crowd = batch([scene, random_scene(random, site)])
    order = torch.from_numpy(random.permutation(len(crowd[0])))
    mixed = solve(site, *(part[order] for part in crowd))[order.argsort()]
    assert torch.allclose(mixed[: len(alone)], alone, rtol=0, atol=1e-8)

    angle = random.uniform(0, 2 * np.pi)
    heading = tensor([math.cos(angle), math.sin(angle)])
    turned = Site("turned", rotate(site.walkable, angle, origin=(0, 0), use_radians=True))
    result = solve(turned, *from_frame(scene, heading))
    assert torch.allclose(result, from_frame(alone, heading), rtol=0, atol=1e-8)


def test_single_precision_agrees_and_ignores_the_default_device():
    random = np.random.default_rng(0)
    site = random_site(random)
    *state, scene = batch([random_scene(random, site) for _ in range(100)])
    edges = neighbours(site, state[0], scene, RANGE, through_walls=True)
    offset, single = separation(site, state[0], edges).float(), [part.float() for part in state]
    walls = Walls.of(site, offset)
    with torch.device("meta"):
        result = orca_velocities(*single, edges, offset, walls, **OPTIONS)
    assert result.dtype == torch.float32
    assert torch.allclose(result.double(), solve(site, *state, scene), atol=1e-3)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(
    "places",
    [[], [[5, 5]], [[5, 5]] * 13, [[5, 0], [0, 0], [9, 4]], [[5, -0.05], [9.1, 4.1], [-0.1, -0.1]]],
    ids=["nobody", "one", "coincident", "on walls", "off the floor"],
)
def test_people_who_stand_in_awkward_places_stay_there(places, dtype):
    position = torch.tensor(places, dtype=dtype).view(-1, 2)
    still = torch.zeros_like(position)
    assert torch.equal(solve(ROOM, position, still, still), still)
    assert solve(ROOM, position, still + 1, still - 1).norm(dim=1).le(2 + 1e-5).all()


def test_overlapping_and_coincident_people_part_within_a_step():
    still, preferred = torch.zeros(2, 2).double(), tensor([[-0.1, 0], [0.1, 0]])
    for gap in (0, 0.3):
        velocity = solve(FIELD, tensor([[0, 0], [gap, 0]]), still, preferred, step=0.5)
        assert torch.allclose(velocity, tensor([[gap - 0.5, 0], [0.5 - gap, 0]]))


def test_only_the_speed_limit_holds_without_walls_and_neighbours():
    torus = Site("torus", shapely.box(0, 0, 8, 8), periodic="xy")
    position, preferred = tensor([[0.2, 4], [7.8, 4]]), tensor([[-3, 0], [1, 0]])
    free = solve(torus, position, preferred, preferred, max_neighbours=0)
    assert torch.allclose(free, limit(preferred, 2))


def test_a_periodic_seam_changes_nothing():
    corridor = Site("corridor", shapely.box(0, 0, 20, 3), periodic="x")
    random = np.random.default_rng(0)
    position = tensor(random.uniform([9, 0], [11, 3], (200, 2)))
    velocity = tensor(random.normal(0, 1.2, (200, 2)))
    middle, seam = (
        solve(corridor, place, velocity, velocity, torch.arange(200) // 2, wall_horizon=3)
        for place in (position, position + tensor([10, 0]))
    )
    assert torch.allclose(middle, seam)
