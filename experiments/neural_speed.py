"""Time a training step and a simulation step of the learned models, and a very large crowd.

Times are in M, that of one 2048 × 2048 float32 matrix product on all cores, measured alongside.
The workload is 16 scenes of 50 walkers on 60 × 12.4 m, with the neighbour search.
With --device the models run there, and M stays that of the CPU.
"""

import argparse
import resource
import statistics
import time
from collections.abc import Callable

import shapely
import torch

import necs
from necs.crowd import Outcome, Tracks
from necs.crowd.rollout import rollout
from necs.files.settings import read_preset
from necs.machine.workers import use_threads
from necs.scenarios.recorded import threads_for
from necs.store.catalogue import model_from_config
from study import launch, parse_with_device, to_its_end

PLATFORM = necs.Site(
    "platform", shapely.box(0, 0, 60, 12.4), (shapely.LineString([(2, 3.5), (2, 9)]),)
)
STEP = 0.8  # s, as on Grand Central
DENSITY = 0.5  # people per m²


def seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def in_units_of_m(action: Callable[[], object], threads: int | None, repeats: int = 15) -> float:
    matrix, ratios = torch.randn(2048, 2048), []
    for _ in range(repeats):
        unit = seconds(lambda: matrix @ matrix)
        with use_threads(threads):
            action()  # the product has emptied the caches, which a run would keep warm
            ratios.append(seconds(action) / unit)
    return statistics.median(ratios)


def walkers(site: necs.Site, scenes: int, people: int, device: str) -> necs.Crowd:
    size = torch.tensor(site.walkable.bounds[2:])
    position, goal = torch.rand(2, scenes * people, 2) * size
    scene = torch.arange(scenes).repeat_interleave(people)
    velocity = torch.randn_like(position) * 0.8
    return necs.Crowd.entering(site, STEP, position, velocity, goal=goal, scene=scene).to(device)


def untrained(name: str, crowd: necs.Crowd) -> necs.Simulator:
    return model_from_config(read_preset("model", name), crowd.site, STEP).to(crowd.position.device)


def simulation_step(model: necs.Simulator, crowd: necs.Crowd) -> Callable[[], object]:
    memory = crowd.position.new_zeros(len(crowd), model.memory_size)
    return torch.no_grad()(lambda: model(crowd, memory, necs.Noise(0)))


def training_step(model: necs.Simulator, crowd: necs.Crowd) -> Callable[[], object]:
    memory = crowd.position.new_zeros(len(crowd), model.memory_size)
    optimizer = torch.optim.AdamW(model.parameters(), lr=1e-4, fused=True)
    velocity = crowd.velocity + 0.1 * torch.randn_like(crowd.velocity)
    outcome = Outcome(crowd.position + STEP * velocity, velocity, crowd.simulated)

    def step() -> None:
        optimizer.zero_grad()
        model.loss(model.learn(crowd, memory, necs.Noise(0), outcome).terms, 1)["loss"].backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1, foreach=crowd.position.is_cpu or None)
        optimizer.step()

    return step


def large_crowd(people: int, device: str) -> float:
    """Return the seconds of a step, as the median of five rollouts of three steps."""
    side = (people / DENSITY) ** 0.5
    site = necs.Site("square", shapely.box(0, 0, side, side))
    crowd, steps = walkers(site, 1, people, device), 3
    model = untrained("necs", crowd)
    motion = (x.expand(steps + 1, -1, -1) for x in (crowd.position, crowd.velocity))
    present = torch.ones(steps + 1, people, dtype=torch.bool, device=device)
    tracks = Tracks(crowd, *motion, present, present)
    run = to_its_end(torch.no_grad()(lambda: rollout(model, tracks, necs.Noise(0))), device)
    return statistics.median(seconds(run) for _ in range(5)) / steps


def main() -> None:
    device = parse_with_device(argparse.ArgumentParser(description=__doc__)).device
    torch.manual_seed(0)
    crowd = walkers(PLATFORM, 16, 50, device)
    for name in ("necs", "paper"):
        # On the threads that `necs train` and `necs simulate` would use.
        model = untrained(name, crowd)
        learn, move = (
            to_its_end(x(model, crowd), device) for x in (training_step, simulation_step)
        )
        training = in_units_of_m(learn, model.recipe.threads)
        simulation = in_units_of_m(move, threads_for(model))
        print(f"{name}: training step {training:.3f} M, simulation step {simulation:.3f} M")
    for people in (5_000, 50_000):
        took = large_crowd(people, device)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(
            f"{people:,} people: {took:.3f} s for a step of {STEP} s, "
            f"{1e6 * took / people:.1f} µs a person, {memory * 1024 / 1e9:.2f} GB so far"
        )


if __name__ == "__main__":
    launch(main)
