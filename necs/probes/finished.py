"""The probes that a command has finished, kept on disk until it has written its report."""

import hashlib
import json
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from necs.errors import NecsError
from necs.files.disk import StoredFormat
from necs.models.base import Model
from necs.probes.probe import ProbeResult
from necs.probes.running import Ensembles, load_probe, paced, result_of
from necs.store.catalogue import config_of, model_from_config

_FORMAT = StoredFormat("necs probe", version=1, keys=("digest", "result"))


@dataclass(frozen=True, eq=False)
class FinishedProbes:
    """A result holds only for the same probe, the same options, and the same weights."""

    folder: Path
    ensembles: Ensembles
    how: Mapping[str, Any]  # the options of `run_probe`

    def write(self, options: Mapping[str, Any], result: ProbeResult) -> None:
        laws = {
            name: {"config": config_of(law), "data": law.trained_on, "spans": law.trained_spans}
            for name, law in result.laws.items()
        }
        tables = {"table": result.table.to_dict("list"), "members": result.members.to_dict("list")}
        # As JSON, since a summary may hold NumPy's numbers, which a stored file may not.
        text = json.dumps(tables | {"summary": result.summary, "laws": laws})
        _FORMAT.write({"digest": self._digest(options), "result": text}, self._file(options))

    def read(self, options: Mapping[str, Any]) -> ProbeResult | None:
        """Return the result of `load_probe(**options)`, or None if it must be measured."""
        try:
            stored = _FORMAT.read(self._file(options))
        except (OSError, NecsError):
            return None
        if stored["digest"] != self._digest(options):
            return None
        found = json.loads(stored["result"])
        probe, _ = paced(load_probe(**options), self.ensembles)
        table, members = pd.DataFrame(found["table"]), pd.DataFrame(found["members"])
        laws = {name: _law(**stored) for name, stored in found["laws"].items()}
        return result_of(probe, self.ensembles, table, members, found["summary"], laws)

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _file(self, options: Mapping[str, Any]) -> Path:
        return self.folder / f"{load_probe(**options).name}.pt"

    def _digest(self, options: Mapping[str, Any]) -> str:
        return json.dumps([version("necs"), options, self.how, self._models], sort_keys=True)

    @cached_property
    def _models(self) -> str:
        digest = hashlib.sha256()
        for name, members in self.ensembles.items():
            for member in members:
                config = config_of(member) if isinstance(member, Model) else None
                digest.update(json.dumps([name, config], sort_keys=True).encode())
                for values in filter(torch.is_tensor, member.state_dict().values()):
                    digest.update(values.cpu().double().numpy().tobytes())
        return digest.hexdigest()


def _law(config: dict[str, Any], data: str | None, spans: dict[str, list[float]]) -> Model:
    law = model_from_config(config)
    law.trained_on, law.trained_spans = data, {name: tuple(x) for name, x in spans.items()}
    return law.eval()
