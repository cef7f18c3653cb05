"""Learn a crowd simulator from pedestrian tracks, and use it as a laboratory.

The names in `__all__` are the public API. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Names load on first use, so that `necs --help` need not wait for torch.
_HOMES = {
    "Crowd": "crowd.crowd",
    "Dataset": "data.dataset",
    "Evaluation": "evaluation.evaluation",
    "Experience": "models.experience",
    "Lab": "probes.lab",
    "Measures": "evaluation.measures",
    "Move": "crowd.simulator",
    "NecsError": "errors",
    "Noise": "crowd.noise",
    "Outcome": "crowd.simulator",
    "Probe": "probes.probe",
    "ProbeResult": "probes.probe",
    "Wording": "probes.probe",
    "Recording": "crowd.recording",
    "Scenario": "scenarios.scenario",
    "ScenarioResult": "scenarios.simulation",
    "Segment": "crowd.segment",
    "Simulator": "crowd.simulator",
    "Site": "geometry.site",
    "TrainableSimulator": "models.trainable",
    "adapt_model": "training.fine_tuning",
    "build_model": "training.building",
    "download_data": "data.sources",
    "estimate_demand": "demand.estimation",
    "evaluate": "evaluation.evaluation",
    "from_pedpy": "data.pedpy_objects",
    "load_data": "data.sources",
    "load_ensemble": "models.storage",
    "load_probe": "probes.catalogue",
    "load_recordings": "data.sources",
    "load_scenario": "scenarios.scenario",
    "load_simulator": "models.storage",
    "load_site": "plans.files",
    "measure_scenarios": "evaluation.measures",
    "replay": "scenarios.recorded",
    "run_probe": "probes.running",
    "run_scenario": "scenarios.simulation",
    "run_study": "study.study",
    "save_simulator": "models.storage",
    "simulate": "scenarios.recorded",
    "to_pedpy": "data.pedpy_objects",
    "train": "training.run",
    "train_ensemble": "training.ensemble",
    "write_animation": "report.replay",
    "write_demand": "report.demand",
    "write_evaluation": "report.evaluation",
    "write_measures": "report.measures",
    "write_probe_results": "report.probes",
    "write_tracks": "data.writers",
    "write_training_report": "report.training",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from necs import stats as stats
    from necs import testing as testing
    from necs.crowd.crowd import Crowd as Crowd
    from necs.crowd.noise import Noise as Noise
    from necs.crowd.recording import Recording as Recording
    from necs.crowd.segment import Segment as Segment
    from necs.crowd.simulator import Move as Move
    from necs.crowd.simulator import Outcome as Outcome
    from necs.crowd.simulator import Simulator as Simulator
    from necs.data.dataset import Dataset as Dataset
    from necs.data.pedpy_objects import from_pedpy as from_pedpy
    from necs.data.pedpy_objects import to_pedpy as to_pedpy
    from necs.data.sources import download_data as download_data
    from necs.data.sources import load_data as load_data
    from necs.data.sources import load_recordings as load_recordings
    from necs.data.writers import write_tracks as write_tracks
    from necs.demand.estimation import estimate_demand as estimate_demand
    from necs.errors import NecsError as NecsError
    from necs.evaluation.evaluation import Evaluation as Evaluation
    from necs.evaluation.evaluation import evaluate as evaluate
    from necs.evaluation.measures import Measures as Measures
    from necs.evaluation.measures import measure_scenarios as measure_scenarios
    from necs.geometry.site import Site as Site
    from necs.models.experience import Experience as Experience
    from necs.models.storage import load_ensemble as load_ensemble
    from necs.models.storage import load_simulator as load_simulator
    from necs.models.storage import save_simulator as save_simulator
    from necs.models.trainable import TrainableSimulator as TrainableSimulator
    from necs.plans.files import load_site as load_site
    from necs.probes.catalogue import load_probe as load_probe
    from necs.probes.lab import Lab as Lab
    from necs.probes.probe import Probe as Probe
    from necs.probes.probe import ProbeResult as ProbeResult
    from necs.probes.probe import Wording as Wording
    from necs.probes.running import run_probe as run_probe
    from necs.report.demand import write_demand as write_demand
    from necs.report.evaluation import write_evaluation as write_evaluation
    from necs.report.measures import write_measures as write_measures
    from necs.report.probes import write_probe_results as write_probe_results
    from necs.report.replay import write_animation as write_animation
    from necs.report.training import write_training_report as write_training_report
    from necs.scenarios.recorded import replay as replay
    from necs.scenarios.recorded import simulate as simulate
    from necs.scenarios.scenario import Scenario as Scenario
    from necs.scenarios.scenario import load_scenario as load_scenario
    from necs.scenarios.simulation import ScenarioResult as ScenarioResult
    from necs.scenarios.simulation import run_scenario as run_scenario
    from necs.study.study import run_study as run_study
    from necs.training.building import build_model as build_model
    from necs.training.ensemble import train_ensemble as train_ensemble
    from necs.training.fine_tuning import adapt_model as adapt_model
    from necs.training.run import train as train


def __getattr__(name: str) -> Any:
    if name in ("stats", "testing"):
        return import_module(f"necs.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'necs' has no attribute '{name}'")
    return getattr(import_module(f"necs.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "stats", "testing"]
