"""Preparing a command's data as the training data of its models were prepared."""

import logging
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from necs.cli.job import DataJob, described
from necs.cli.presets import typed_keys
from necs.crowd import Simulator
from necs.crowd.segment import evenly
from necs.data.dataset import Dataset, recordings_of
from necs.data.sites import PROPOSED, fit
from necs.errors import NecsError
from necs.files.settings import flatten, merge, nested, read_preset
from necs.geometry.site import Site
from necs.models.base import provenance_of
from necs.models.preparation import as_typed, preparation_for, reading_for, shared_preparation
from necs.scenarios.recorded import replay

log = logging.getLogger(__name__)

_SPAN = {"since", "until"}  # whoever gives one end means another stretch of time
_Job = TypeVar("_Job", bound=DataJob)
_SAMPLED = 10  # segments, by which tracks are found to lie on a site


class Prepared(NamedTuple):
    data: Dataset
    config: dict[str, Any]  # its `data` and `site`, with what came from the models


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
    they are prepared again if that makes a difference. `kept` may name `site` too.
    """
    chosen = _chosen(job) | {*changes, *kept}
    job = as_read_for(job, models, site := job.load_site(), chosen)
    data = job.prepared(site, changes)
    if not (job.site or "site" in kept) and (site := _site_of_training(models, data)):
        log.info("As in the model's training, the site is '%s'.", site.name)
        job = job.model_copy(update={"site": site.to_dict()})
        data = job.prepared(site, changes)
    known = (preparation_for(model, data.site, recordings_of(data)) for model in models)
    if (
        final := _inherit(job, chosen, known, shared_preparation(data.split("all")[:1]))
    ) is not job:
        data = final.prepared(site, changes)
    return Prepared(described(data), {"data": final.data, "site": final.site})


def as_read_for(
    job: _Job, models: Sequence[Simulator], site: Site | None, kept: Collection[str]
) -> _Job:
    """Return the job with those of the models' options that are known before a track is read."""
    files = job.source()[0].reading().get("files")
    known = (reading_for(model, files) | preparation_for(model, site) for model in models)
    now = flatten(merge(read_preset("data", "file"), job.data))
    return _inherit(job, _chosen(job) | {*kept}, known, now)


def _inherit(
    job: _Job, chosen: set[str], preparations: Iterable[dict[str, Any]], now: dict[str, Any]
) -> _Job:
    chosen, agreed = chosen | (_SPAN if chosen & _SPAN else set()), _agreed(list(preparations))
    other = {key: x for key, x in agreed.items() if key not in chosen and x != now.get(key, x)}
    if not other:
        return job
    log.info("As in the model's training, unless you give others: %s", as_typed(other))
    return job.model_copy(update={"data": merge(job.data, nested(other))})


def _site_of_training(models: Sequence[Simulator], data: Dataset) -> Site | None:
    """Return the site on which the models learned these very recordings, if they now lack it."""
    known = (own for own in map(provenance_of, models) if own.spans.keys() & recordings_of(data))
    sites = [own.site for own in known if own.site]
    if data.site.name != PROPOSED or not sites or sites[0] == data.site or len(set(sites)) > 1:
        return None
    # Another recording may have the same name.
    _, doubts = fit(sites[0], [replay([x]).table for x in evenly(data.split("all"), _SAMPLED)])
    return None if doubts else sites[0]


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
