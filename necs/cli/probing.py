"""Running a command's probes on all cores, so that one which has ended is never run again."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from necs.cli.entries import Entries
from necs.cli.job import Job
from necs.errors import NecsError
from necs.machine.progress import ProgressBar
from necs.machine.workers import Task, Workers, usable_cores
from necs.probes.finished import FinishedProbes
from necs.probes.lab import Step
from necs.probes.probe import ProbeResult
from necs.probes.running import Ensembles, as_ensembles, load_probe, run_probe
from necs.report.probe_text import answers, caveats, describe_steps
from necs.store.storage import short_names

log = logging.getLogger(__name__)

_FINISHED = ".finished"
_SLOWEST_FIRST = "law", "nbody", "counterflow", "crowd_gap"  # so that no core waits at the end

Options = Mapping[str, Any]  # of `load_probe`


class ProbingJob(Job):
    """The keys of the commands that run probes."""

    simulators: Entries
    warm_up: bool | None
    step: Step | None
    instantaneous: bool
    device: str

    def finished_probes(self, ensembles: Ensembles) -> FinishedProbes:
        return FinishedProbes(self.out / _FINISHED, as_ensembles(ensembles), self._how)

    @property
    def _how(self) -> dict[str, Any]:
        return self.model_dump(include={"seed", "warm_up", "step", "instantaneous"})

    def run_probes(
        self,
        wanted: Sequence[Options],
        finished: FinishedProbes,
        on_result: Callable[[list[ProbeResult]], object] = lambda results: None,
    ) -> list[ProbeResult]:
        """Return the results in the order `wanted`, and tell `on_result` of all so far."""
        found = {place: x for place, own in enumerate(wanted) if (x := finished.read(own))}
        if found:
            names = ", ".join(result.probe.name for result in found.values())
            log.info("Going on from the results of %s in %s.", names, self.out)
            on_result([found[place] for place in sorted(found)])
        missing = sorted(set(range(len(wanted))) - found.keys(), key=lambda x: _turn(wanted[x]))
        at_once = min(len(missing), usable_cores() if self.device == "cpu" else 1)
        work = partial(_measure, finished, self._how, at_once == 1)
        for place in _as_they_end({x: partial(work, wanted[x]) for x in missing}, at_once):
            if (result := finished.read(wanted[place])) is None:
                raise NecsError(f"a result has gone from {finished.folder}; repeat the command")
            found[place] = result
            on_result([found[place] for place in sorted(found)])
        return [found[place] for place in range(len(wanted))]


def _turn(options: Options) -> int:
    return (*_SLOWEST_FIRST, options["name"]).index(options["name"])


def _measure(finished: FinishedProbes, how: Options, progress: bool, options: Options) -> None:
    result = run_probe(load_probe(**options), finished.ensembles, progress=progress, **how)
    finished.write(options, result)


def _as_they_end(tasks: Mapping[int, Task], at_once: int) -> Iterator[int]:
    """Run the tasks, and yield the number of each that has ended."""
    if at_once <= 1:
        for number, task in tasks.items():
            task()
            yield number
        return
    waiting = list(tasks)
    with ProgressBar(total=len(tasks), desc="Probing", unit="probe") as bar, Workers() as workers:
        ended: list[int] = []
        while waiting or workers.running or ended:
            while waiting and len(workers.running) < at_once:
                workers.start(str(waiting[0]), tasks[waiting.pop(0)])
            yield from ended  # only now, so that no core is idle while a result is drawn
            done = workers.wait(1.0) if workers.running else []
            if failed := [worker.error for worker in done if worker.error]:
                raise NecsError(f"a probe failed: {failed[0]}")
            ended = [int(worker.name) for worker in done]
            bar.update(len(ended))


def log_findings(results: Sequence[ProbeResult]) -> None:
    names = short_names(name for result in results for name in result.summary)
    for result in results:
        for simulator in result.summary:
            for answer in dict.fromkeys(map(str, answers(result, simulator))):
                log.info("%s, %s: %s", result.probe.name, names[simulator], answer)
    if steps := describe_steps(results, names):
        log.info("%s", steps)
    for warning in caveats(results, names):
        log.warning("%s", warning)
