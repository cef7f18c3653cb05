"""What commands that train do first: load the data, and build the model or adapt that of init=."""

import logging
from typing import Any

from necs.cli.job import DataJob
from necs.cli.presets import typed_keys
from necs.data.dataset import Dataset
from necs.data.preprocessing import CoarseRowsError
from necs.files.settings import merge
from necs.models.base import Model
from necs.models.catalogue import config_of
from necs.training.building import model_for
from necs.training.fine_tuning import adapt_model, gentler, load_initial, shorter

log = logging.getLogger(__name__)


class ModelJob(DataJob):
    model: dict[str, Any]
    init: str | None = None

    def load(self, config: dict[str, Any]) -> tuple[Model, Dataset, dict[str, Any]]:
        """Return the model to train, its data, and the `config` with what `init` has changed."""
        if self.init is None:
            data = self.load_data()
            return model_for(data, self.model, self.seed), data, config
        initial = load_initial(self.init)
        data = _data_for(self, initial)
        model = adapt_model(initial, data, seed=self.seed, **_typed_options(self.model, data))
        changed = {"model": config_of(model), "data": self.data | {"step": data.step}}
        return model, data, config | changed


def _data_for(job: DataJob, initial: Model) -> Dataset:
    """Prepare the data at the initial model's step or, if their rows are too coarse, their own."""
    try:
        return job.prepare_data(step=job.step_for(initial.fixed_step))
    except CoarseRowsError:
        if "data.step" in typed_keys():
            raise
        log.info("The rows are further apart than the initial model's step, so it learns theirs.")
        return job.prepare_data()


def _typed_options(model: dict[str, Any], data: Dataset) -> dict[str, Any]:
    """Return the options of `model` that the command line asks for; the rest are only defaults."""
    typed = typed_keys()
    options = shorter(gentler(model), data) if "model" in typed else {}
    for path in (key.split(".")[1:] for key in typed if key.startswith("model.")):
        options = merge(options, _branch(model, path))
    return options


def _branch(tree: Any, path: list[str]) -> Any:
    """Return `tree` with only the keys on the `path`, and all below its end."""
    return {path[0]: _branch(tree[path[0]], path[1:])} if path and isinstance(tree, dict) else tree
