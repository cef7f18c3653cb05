"""What every simulator must satisfy, as tests that pytest collects from a subclass.

Each test runs on every device that is present. `docs/own-network.md` shows how to use them.
"""

from dataclasses import replace
from functools import cache
from tempfile import TemporaryDirectory
from typing import Any
from unittest import SkipTest

import numpy as np
import pandas as pd
import shapely
import torch
from torch import Tensor
from torch.testing import assert_close

from necs.crowd import Crowd, Noise, Outcome, Simulator
from necs.data.dataset import Dataset
from necs.geometry.site import Site
from necs.geometry.vectors import from_frame
from necs.recording import Recording
from necs.store.storage import load_simulator, require_model, save_simulator

__all__ = ["SimulatorContract", "TrainableContract"]

ROOM = Site(
    "room",
    shapely.box(0, 0, 20, 10).difference(shapely.box(9, 4, 11, 6)),
    (shapely.LineString([(0.5, 3), (0.5, 7)]),),
)
_STEP = 0.5  # s
_ACROSS_DEVICES = 1e-5  # `Noise` draws in float32, whose last digit differs between devices
_STIR = 0.03  # added to the weights at random, as an untrained network may ignore its inputs


class SimulatorContract:
    """The tests of any simulator. Derive a class whose name begins with `Test`, and write `make`.

    Attributes:
        rotates: Whether turning and shifting the site must turn and shift the noise-free motion.
    """

    rotates = False

    def make(self, data: Dataset) -> Simulator:
        """Return the simulator to test.

        Args:
            data: A few walkers in a room, at steps of 0.5 s, for `build_model`.

        Returns:
            A new simulator, which the test may change. It is held to 1e-8 m if it is in float64,
            or to 1e-5 m between two devices, and otherwise to 1e-4 m.
        """
        raise NotImplementedError

    def pytest_generate_tests(self, metafunc: Any) -> None:
        if "device" in metafunc.fixturenames:
            metafunc.parametrize("device", devices())

    def test_the_order_of_people_does_not_matter(self, device: str) -> None:
        model, order = self._on(device), torch.tensor([7, 2, 11, 0, 5, 9, 1, 10, 4, 8, 3, 6])
        _same(_walk(model, make_crowd()[order]), _walk(model, make_crowd())[order])

    def test_scenes_do_not_see_each_other(self, device: str) -> None:
        model, crowds = self._on(device), [make_crowd(7, 1), make_crowd(), make_crowd(20, 2)]
        _same(_walk(model, Crowd.join(crowds))[7:19], _walk(model, make_crowd()))

    def test_all_chance_comes_from_the_noise(self, device: str) -> None:
        model = self._on(device)
        _same(_walk(model, make_crowd()), _walk(model, make_crowd()), exact=device == "cpu")

    def test_nobody_or_a_heap_on_one_spot_gives_finite_values(self, device: str) -> None:
        model = self._on(device)
        for crowd in map(make_crowd, (0, 1, 3)):
            spot = torch.full_like(crowd.position, 3)
            for velocity in (0 * spot, crowd.velocity):
                for goal in (spot, crowd.goal):
                    made = _walk(model, replace(crowd, position=spot, velocity=velocity, goal=goal))
                    assert made.shape == (len(crowd), 2, 2)
                    assert made.isfinite().all(), f"not finite for {len(crowd)} on one spot"

    def test_new_tensors_follow_the_crowds_device(self) -> None:
        # With the default device elsewhere, any that do not will cause an error, without a GPU.
        model, crowd = self._on("cpu"), make_crowd()
        uncached = replace(crowd, site=replace(ROOM, name=f"uncached {id(model)}"))
        with torch.device("meta"):
            try:
                made = _walk(model, uncached)
            except RuntimeError as error:
                raise AssertionError(error) from error
        _same(made, _walk(model, crowd))

    def test_a_device_agrees_with_the_cpu(self, device: str) -> None:
        model = self._on(device)
        made = _walk(model, make_crowd())
        _same(made, _walk(model.cpu(), make_crowd()), least=_ACROSS_DEVICES)

    def test_the_motion_turns_with_the_site_if_it_should(self, device: str) -> None:
        if not self.rotates:
            raise SkipTest(
                "the simulator may prefer a direction; set rotates = True if it must not"
            )
        model, crowd = self._on(device), make_crowd()
        turn, shift = crowd.position.new_tensor([[0.6, 0.8], [3, -7]])
        floor = shapely.transform(
            ROOM.walkable, lambda x: (from_frame(torch.tensor(x), turn) + shift).numpy()
        )
        places: dict[str, Any] = {
            key: from_frame(getattr(crowd, key), turn) + shift
            for key in ("position", "goal", "origin")
        }
        velocity = from_frame(crowd.velocity, turn)
        turned = replace(crowd, site=Site("turned", floor), velocity=velocity, **places)
        made, before = (_walk(model, one, _Silence)[crowd.simulated] for one in (turned, crowd))
        _same(made, (from_frame(before, turn) + torch.stack([shift, 0 * shift])).to(made))

    def _on(self, device: str) -> Simulator:
        model, random = self.make(_data()), torch.Generator().manual_seed(1)
        with torch.no_grad():
            for weights in model.parameters():
                weights.add_(_STIR * torch.randn(weights.shape, generator=random).to(weights))
        return (model.float() if device == "mps" else model).to(device).eval()


class TrainableContract(SimulatorContract):
    """The tests of any simulator, and those of a model that is trained and stored."""

    def test_the_loss_is_finite_and_has_a_gradient(self, device: str) -> None:
        model = require_model(self._on(device)).train()
        loss = model.loss(_terms(model, make_crowd()), 1)["loss"]
        assert loss.ndim == 0, "the loss must be one number"
        loss.backward()
        gradient = [x.grad.flatten().cpu() for x in model.parameters() if x.grad is not None]
        assert gradient, "no gradient reaches the weights"
        assert torch.cat([loss[None], *gradient]).isfinite().all()
        assert torch.cat(gradient).any(), "the gradient is zero"

    def test_an_empty_crowd_names_the_same_terms(self, device: str) -> None:
        model = self._on(device)
        assert _terms(model, make_crowd(0)).keys() == _terms(model, make_crowd()).keys()

    def test_outcomes_that_are_not_known_do_not_count(self, device: str) -> None:
        model = self._on(device)
        made, other = (_terms(model, make_crowd(), nonsense) for nonsense in (0, 7))
        for name, values in made.items():
            _same(values, other[name])

    def test_a_device_gives_the_terms_of_the_cpu(self, device: str) -> None:
        model = self._on(device)
        made, expected = _terms(model, make_crowd()), _terms(model.cpu(), make_crowd())
        for name, values in made.items():
            means = (x.sum(0) / max(len(values), 1) for x in (values, expected[name]))
            _same(next(means), next(means), least=_ACROSS_DEVICES)

    def test_a_stored_model_moves_as_before(self, device: str) -> None:
        model = require_model(self._on(device).float())
        with TemporaryDirectory() as folder:
            save_simulator(model, folder)
            _same(
                _walk(load_simulator(folder).to(device), make_crowd()), _walk(model, make_crowd())
            )


def devices() -> list[str]:
    present = {"cpu": True, "cuda": torch.cuda.is_available(), "mps": torch.mps.is_available()}
    return [name for name in present if present[name]]


def walkers(
    people: int = 60, seed: int = 0, interval: float = _STEP, duration: float = 100
) -> pd.DataFrame:
    """Return people who cross the `ROOM` leftwards, swaying, at staggered times."""
    random = np.random.default_rng(seed)
    tracks = []
    for person, start in enumerate(np.linspace(0, duration - 12, people) // interval * interval):
        t = np.arange(0, 12, interval)
        y = random.choice([2, 8]) + random.uniform(-1, 1) + 0.2 * np.sin(t + random.uniform(0, 6))
        x = 19 - random.uniform(1, 1.5) * t + random.normal(0, 0.02, len(t))
        tracks.append(pd.DataFrame({"id": person, "t": start + t, "x": x, "y": y}))
    return pd.concat(tracks, ignore_index=True)


def make_crowd(people: int = 12, seed: int = 0, site: Site = ROOM, step: float = _STEP) -> Crowd:
    """Return a loose knot of people in the `ROOM`, in float64. Every fourth is context."""
    random = np.random.default_rng(seed)
    position = torch.tensor(random.uniform((12, 2), (18, 8), (people, 2)))
    velocity = torch.tensor(random.normal(0, 0.8, (people, 2)))
    number = torch.arange(people)
    known = {
        "goal": torch.tensor(random.uniform((1, 1), (3, 9), (people, 2))),
        "simulated": number % 4 != 3,
        "has_goal": number % 4 != 3,
        "key": number + 100 * seed,
        "group": (number % 5).where(number % 5 < 2, -1),
    }
    return Crowd.entering(site, step, position, velocity, **known)


@cache
def _data() -> Dataset:
    recording = Recording(walkers(12, duration=30), ROOM, "walkers")
    return Dataset.from_recording(recording, step=_STEP, segment_length=10)


class _Silence(Noise):
    def fork(self, *labels: object) -> Noise:
        return _Silence(super().fork(*labels).seed)

    def normal(self, key: Tensor, size: int) -> Tensor:
        return 0 * super().normal(key, size)


@torch.no_grad()
def _walk(model: Simulator, crowd: Crowd, noise: type[Noise] = Noise) -> Tensor:
    """Return positions and velocities `[N, 2, 2]` after two steps, so that memory takes part."""
    crowd = crowd.to(model.anchor.device, model.anchor.dtype)
    first = model(crowd, crowd.position.new_zeros(len(crowd), model.memory_size), noise(0))
    moved = crowd.simulated[:, None]
    position = first.position.where(moved, crowd.position)
    later = replace(crowd, position=position, velocity=first.velocity.where(moved, crowd.velocity))
    second = model(later, first.memory, noise(1))
    return (torch.stack([second.position, second.velocity], dim=1) * moved[:, None]).cpu()


def _terms(model: Simulator, crowd: Crowd, nonsense: float = 0) -> dict[str, Tensor]:
    """Return the terms of a step. Every third outcome is not known, and is off by `nonsense`."""
    crowd = crowd.to(model.anchor.device, model.anchor.dtype)
    known = crowd.key % 3 != 0
    velocity = 0.9 * crowd.velocity + 0.1 + nonsense * ~known[:, None]
    outcome = Outcome(crowd.position + crowd.step * velocity, velocity, known, crowd.pace)
    memory = crowd.position.new_zeros(len(crowd), model.memory_size)
    terms = require_model(model).learn(crowd, memory, Noise(0), outcome).terms
    return {name: values.cpu() for name, values in terms.items()}


def _same(made: Tensor, expected: Tensor, exact: bool = False, least: float = 1e-8) -> None:
    tolerance = 0 if exact else least if made.dtype == torch.float64 else 1e-4
    assert_close(made, expected, atol=tolerance, rtol=0)
