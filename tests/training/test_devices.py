"""There is no GPU here, so these check what torch and Lightning are asked for."""

import pytest
import torch

import necs
from necs.stats.entropy import compute_entropy
from tests.training.pretend_mps import PretendMps
from tests.training.test_run import run


class Asked(Exception):
    pass


@pytest.fixture
def three_gpus(monkeypatch):
    zeros = torch.zeros

    class OnGpu:
        def __init__(self, name):
            self.device = torch.device(name if ":" in name else f"{name}:0")

        def cpu(self):
            return zeros(1)

    def pretend(*size, device=None, **options):
        on_gpu = str(device).startswith(("cuda", "mps"))
        return OnGpu(device) if on_gpu else zeros(*size, device=device, **options)

    def trainer(**options):
        raise Asked(options["accelerator"], options["devices"])

    monkeypatch.setattr(torch, "zeros", pretend)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
    monkeypatch.setattr("lightning.Trainer", trainer)
    monkeypatch.setattr("subprocess.Popen", lambda *_, **__: pytest.fail("a process was started"))


@pytest.mark.parametrize(("name", "gpus"), [("cuda", [0]), ("gpu", [0]), ("cuda:1", [1])])
def test_the_gpu_that_is_named_is_the_one_that_trains(name, gpus, three_gpus, brief, tmp_path):
    with pytest.raises(Asked) as asked:
        run(brief, tmp_path, accelerator=name)
    assert asked.value.args == ("cuda", gpus)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"accelerator": "cuda:2", "devices": 2}, "from cuda:2 on need more than the 3 GPU"),
        ({"accelerator": "mps", "devices": 2}, "mps runs in one process"),
        ({"accelerator": "meta"}, "meta cannot be used"),
        ({"devices": 10**9}, "that this machine can run"),
    ],
)
def test_devices_that_are_not_there_are_refused(options, message, three_gpus, brief, tmp_path):
    with pytest.raises(necs.NecsError, match=message):
        run(brief, tmp_path, **options)


def test_a_step_needs_no_foreach_kernels_which_mps_lacks(brief, tmp_path, monkeypatch):
    for name in ("_has_foreach_support", "_device_has_foreach_support"):
        monkeypatch.setattr(f"torch.nn.utils.clip_grad.{name}", lambda *_: False)
    assert run(brief, tmp_path, max_steps=1)[1]["step"].max() == 1


def test_a_calibration_needs_no_float64_which_mps_lacks(brief, tmp_path):
    rollouts = {"evaluations": 1, "walking_time": 10, "duration": 2}
    recipe = {"evaluations": 1, "windows": 1, "rollout_steps": 2, "free_rollouts": rollouts}
    model = necs.build_model("social_force", brief, substep=0.5, calibration=recipe)
    with PretendMps() as mps:
        # So short a limit leaves out the rollouts of whole validation segments.
        history = necs.train(model, brief, out=tmp_path, accelerator="mps", max_time=80)
    assert history["misfit/speed"].notna().any()
    assert mps.calls > 1000
    assert mps.float64 == set()


def test_nor_does_a_simulation_or_a_score(brief):
    segments = brief.split("val")[:1]
    with PretendMps() as mps:
        necs.simulate(necs.load_simulator("pretrained").to("mps"), segments)
        straight = necs.load_simulator("straight", substep=0.5).to("mps")
        compute_entropy(straight, segments, measurement_noise=0.05, passes=1)
    assert mps.calls > 1000
    assert mps.float64 == set()
