"""Preparing a command's data as the training data of its models were prepared."""

import logging
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from necs.cli.job import DataJob, described
from necs.cli.presets import typed_keys
from necs.crowd import Simulator
from necs.data.dataset import Dataset, recordings_of
from necs.errors import NecsError
from necs.files.settings import flatten, merge, nested, read_preset
from necs.geometry.site import Site
from necs.models.preparation import as_typed, preparation_for, shared_preparation

log = logging.getLogger(__name__)


class Prepared(NamedTuple):
    data: Dataset
    options: dict[str, Any]  # under `data`, with those that came from the models


def data_for(job: DataJob, simulators: Sequence[Simulator]) -> Prepared:
    """Prepare the data that the `simulators` are to share, at the step of any that has its own."""
    steps = [one.fixed_step for one in simulators if one.fixed_step]
    if steps and max(steps) - min(steps) > 1e-6:
        raise NecsError(
            f"these simulators take steps of {min(steps):g} and {max(steps):g} s, so they "
            "cannot share their segments; evaluate them one by one"
        )
    changes = {"step": step_for(job, steps[0]), "upsample": True} if steps else {}
    # Each simulator is told only what it knows, so the others keep their destinations.
    return prepared_as_for(job, simulators, changes, kept={"destination", "upsample"})


def step_for(job: DataJob, models_step: float | None) -> float | None:
    """Return a learned model's step, which goes before a preset's but not before the user's."""
    typed = job.data.get("step") if "data.step" in typed_keys() else None
    return models_step if typed is None else typed


def prepared_as_for(
    job: DataJob, models: Sequence[Simulator], changes: dict[str, Any], kept: Collection[str] = ()
) -> Prepared:
    """Prepare the data with `changes`, and with the models' options for all keys but the `kept`.

    Which options hold depends on the site and the recordings, which only the tracks may tell. So
    they are prepared a second time if that makes a difference.
    """
    chosen = _chosen(job) | {*changes, *kept}
    defaults = flatten(merge(read_preset("data", "file"), job.data))

    def inherited(
        site: Site | None, recordings: Collection[str], now: dict[str, Any]
    ) -> dict[str, Any]:
        agreed = _agreed([preparation_for(model, site, recordings) for model in models])
        return {key: x for key, x in agreed.items() if key not in chosen and x != now.get(key, x)}

    first = inherited(job.load_site(), (), defaults)
    data = job.prepared(nested(first) | changes)
    found = shared_preparation(data.split("all")[:1])
    if more := inherited(data.site, recordings_of(data), found):
        data = job.prepared(nested(first | more) | changes)
    if first or more:
        log.info("As in the model's training: %s", as_typed(first | more))
    return Prepared(described(data), merge(job.data, nested(first | more)))


def _chosen(job: DataJob) -> set[str]:
    """Return the keys under `data` that the command line, or a preset of the user's, has set."""
    typed = tuple(f"{key.removeprefix('data.')}." for key in typed_keys())
    usual = flatten(merge(read_preset("data", "file"), read_preset("data", job.data["source"])))
    return {
        key
        for key, value in (usual | flatten(job.data)).items()
        if value != usual.get(key) or f"{key}.".startswith(typed)
    }


def _agreed(preparations: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return the options in which no two differ. A simulation warns of the others."""
    every = {key: value for own in preparations for key, value in own.items()}
    return {key: x for key, x in every.items() if all(own.get(key, x) == x for own in preparations)}
