"""Time `social_force` beside JuPedSim's social force model, and its growth with the crowd.

Needs `pip install -e '.[benchmark]'`. Both run on one thread, in one process, from the same
positions, with the same range and time step. With --device, necs runs there, and JuPedSim and the
measurement of memory stay on the CPU.
"""

import argparse
import resource
import statistics
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import shapely
import torch

import necs
from study import launch, parse_with_device, to_its_end

DENSITY = 0.5  # people per m²
RANGE = 2.5  # m, beyond which JuPedSim's model ignores people
TIME_STEP = 0.01  # s, JuPedSim's default
STEP = 0.2  # s between recorded frames
REPEATS = 5


def scenario(people: int, duration: float = STEP) -> necs.Scenario:
    side = (people / DENSITY) ** 0.5
    site = necs.Site("square", shapely.box(0, 0, side, side))
    crowds = {"all": {"people": people, "goal": shapely.Point(side - 1, side / 2)}}
    return necs.Scenario(
        name="square", site=site, crowds=crowds, spacing=0.7, duration=duration, step=STEP
    )


def start(people: int) -> necs.Crowd:
    plan = scenario(people)
    rows = necs.run_scenario(necs.load_simulator("straight"), plan).recording.table.query("t == 0")
    position = torch.tensor(rows[["x", "y"]].to_numpy()).float().contiguous()
    goal = torch.tensor(plan.crowds["all"].goal.coords[0]).expand_as(position)
    pace = torch.full((people,), 1.3)
    return necs.Crowd.entering(plan.site, STEP, position, 0 * position, goal=goal, pace=pace)


def necs_stepper(crowd: necs.Crowd, time_step: float) -> Callable[[], None]:
    model = necs.load_simulator("social_force", radius=RANGE, substep=time_step)
    model.to(device := crowd.position.device)
    state = [crowd, torch.zeros(len(crowd), model.memory_size, device=device)]

    def advance() -> None:
        move = model(*state, necs.Noise(0))
        state[:] = replace(state[0], position=move.position, velocity=move.velocity), move.memory

    return to_its_end(advance, str(device))


def jupedsim_stepper(crowd: necs.Crowd, time_step: float) -> Callable[[], None]:
    import jupedsim

    model = jupedsim.SocialForceModel()
    simulation = jupedsim.Simulation(model=model, geometry=crowd.site.walkable, dt=time_step)
    stage = simulation.add_waypoint_stage(tuple(crowd.goal[0].tolist()), 0.5)
    journey = simulation.add_journey(jupedsim.JourneyDescription([stage]))
    for position in crowd.position.tolist():
        simulation.add_agent(
            jupedsim.SocialForceModelAgentParameters(
                position=tuple(position),
                journey_id=journey,
                stage_id=stage,
                desired_speed=1.3,
                radius=0.2,
            )
        )
    return lambda: simulation.iterate(round(STEP / time_step))


def seconds(device: str, *steppers: Callable[[], None]) -> list[float]:
    """Return each stepper's median time. They take turns, so a busy spell hits all alike."""
    clock = time.process_time if device == "cpu" else time.perf_counter
    times = [
        [timeit.timeit(advance, timer=clock, number=1) for advance in steppers]
        for _ in range(REPEATS + 1)
    ]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def peak_megabytes(people: int) -> float:
    """Return how far a whole scenario raises the peak memory of the process that calls this."""
    model = necs.load_simulator("social_force", radius=RANGE, substep=TIME_STEP)
    necs.run_scenario(model, scenario(100))  # so that imports and caches do not count
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    necs.run_scenario(model, scenario(people, duration=3 * STEP))
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024  # kB on Linux


def main() -> None:
    device = parse_with_device(argparse.ArgumentParser(description=__doc__)).device
    # First, while this process is small: a child starts from its parent's peak.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        little, much = fresh.map(peak_megabytes, (10_000, 100_000))
    torch.set_num_threads(1)
    small, large = start(10_000).to(device), start(100_000).to(device)
    for time_step in (TIME_STEP, 0.05):
        ours, theirs = seconds(
            device, necs_stepper(small, time_step), jupedsim_stepper(small, time_step)
        )
        work = len(small) * STEP / time_step / 1e6
        print(
            f"10,000 people, time step {time_step} s: necs {work / ours:.2f} and JuPedSim "
            f"{work / theirs:.2f} million agent-steps a second, a ratio of {theirs / ours:.2f}"
        )
    short, long = seconds(device, necs_stepper(small, TIME_STEP), necs_stepper(large, TIME_STEP))
    print(f"10,000 to 100,000 people: time {long / short:.1f}-fold ({short:.2f} to {long:.2f} s)")
    print(
        f"10,000 to 100,000 people: memory {much / little:.1f}-fold ({little:.0f} to {much:.0f} MB)"
    )


if __name__ == "__main__":
    launch(main)
