"""A user's network: its options, its file, and what it is told when something is amiss."""

import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
import torch
from torch import nn

import necs
from necs.cli import main
from necs.store.catalogue import config_of, with_defaults
from tests.builders import FIELD, make_data, walkers

BRIEF = {"max_steps": 2, "validations": 1, "progress_bar": False}


class Damped(necs.TrainableSimulator):
    default_training = {"learning_rate": 0.05, "rollout_steps": 2}  # noqa: RUF012

    def __init__(self, width: int = 2, sizes: tuple[int, ...] = (1, 2), activation=nn.Tanh):
        super().__init__()
        self.step = nn.Sequential(nn.Linear(2, width), activation(), nn.Linear(width, 2))
        self.sizes = sizes
        self.register_buffer("unit", torch.ones(()))

    def normalise(self, steps):
        strides = [(then.position - now.position)[then.known] for now, then in steps]
        self.unit.fill_(-torch.cat(strides)[:, 0].mean())

    def forward(self, crowd, memory, noise):
        velocity = crowd.velocity + self.step(crowd.velocity) / self.unit
        return necs.Move(crowd.position + crowd.step * velocity, velocity, memory)

    def learn(self, crowd, memory, noise, outcome):
        move = self(crowd, memory, noise)
        error = (move.velocity - outcome.velocity)[outcome.known & crowd.simulated]
        return necs.Move(move.position, move.velocity, memory, {"error": error.square().sum(1)})


class Local(Damped):
    def __init__(self, site, step, json=1, **more):
        super().__init__(**more)
        self.given = site, step, json


@pytest.fixture(scope="module")
def run(brief, tmp_path_factory):
    necs.train(
        necs.build_model(Damped, brief, width=3),
        brief,
        out=(out := tmp_path_factory.mktemp("damped")),
        **BRIEF,
    )
    return out


def test_the_constructors_arguments_are_checked_and_stored(run, brief):
    model = necs.load_simulator(run)
    config = config_of(model)
    assert config.pop("training")["learning_rate"] == 0.05
    assert config == {"kind": f"{__name__}.Damped", "width": 3, "sizes": [1, 2]}
    assert (model.sizes, model.fixed_step, model.trained_on) == ((1, 2), brief.step, brief.source)
    assert float(model.unit) == pytest.approx(1.25 * brief.step, rel=0.1)
    assert model.experience.speeds.sum() > 0
    with pytest.raises(
        necs.NecsError, match=r"model\.width=wide is not valid.*model\.widht is not"
    ):
        necs.build_model(Damped, brief, width="wide", widht=3)
    with pytest.raises(necs.NecsError, match="each must be a number, a string"):
        necs.build_model(Local, brief, activation=nn.ReLU)


def test_only_a_network_that_takes_the_site_is_tied_to_it(brief):
    model = necs.build_model(Local, brief, json=5, width=4)
    assert (model.given, model.step[0].out_features) == ((brief.site, brief.step, 5), 4)
    necs.build_model(Damped, brief).check(FIELD, brief.step)
    with pytest.raises(necs.NecsError, match="tied to the site 'room'"):
        model.check(FIELD, brief.step)


class Weighted(Local):
    def __init__(self, weights={"error": 1, "size": 2}, **more):  # noqa: B006
        super().__init__(**more)
        self.step.insert(1, nn.Dropout(weights.pop("dropout", 0.5)))
        self.weights = weights


def test_a_key_changes_only_itself_and_the_step_reaches_a_parent(brief):
    model = necs.build_model(Weighted, brief, weights={"size": 3, "dropout": 0.1})
    assert model.weights == {"error": 1, "size": 3}
    assert config_of(model)["weights"] == {"error": 1, "size": 3, "dropout": 0.1}
    assert model.given[1] == brief.step


def test_a_run_with_dropout_repeats_and_leaves_torchs_generator_alone(brief, tmp_path):
    models, draws = [necs.build_model(Weighted, brief) for _ in range(2)], []
    for seed, model in enumerate(models):
        torch.manual_seed(seed)
        necs.train(model, brief, out=tmp_path / str(seed), **BRIEF)
        draws.append(float(torch.rand(())))
    assert torch.equal(*(model.step[0].weight for model in models))
    assert draws[0] != draws[1]


class Buffered(Damped):
    def __init__(self, gain: float = 1.0, unit: float = 1.0):
        super().__init__()
        self.register_buffer("gain", torch.tensor(gain))
        self.unit.fill_(unit)


def test_an_option_that_is_kept_in_a_buffer_can_be_changed_unless_it_was_trained(brief, tmp_path):
    trained = necs.build_model(Buffered, brief, gain=2)
    necs.train(trained, brief, out=tmp_path, **BRIEF)
    loaded = necs.load_simulator(tmp_path, gain=3)
    assert (loaded.gain, loaded.unit) == (3, trained.unit)
    assert torch.equal(loaded.step[0].weight, trained.step[0].weight)
    with pytest.raises(necs.NecsError, match="would reset `unit`"):
        necs.load_simulator(tmp_path, unit=5)


def test_a_term_called_loss_hides_no_other(brief):
    terms = {"loss": torch.tensor([1.0, 3.0]), "size": torch.ones(5, 2)}
    assert necs.build_model(Damped, brief).loss(terms, 0) == {"loss": 4, "size": 2}


def test_a_stored_network_of_a_user_walks_as_it_did(brief):
    folder = Path(__file__).parents[1] / "stored/v5"
    found = necs.simulate(necs.load_simulator(folder / "own.pt"), brief.split("test")).table
    expected = pd.read_csv(folder / "own.csv")
    assert found[list(expected)].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-3)


def test_fine_tuning_keeps_the_weights_and_the_normalisation(run, tmp_path):
    initial, other = necs.load_simulator(run), make_data(walkers(12, duration=30), segment_length=4)
    model = necs.adapt_model(run, other)
    assert all(map(torch.equal, model.state_dict().values(), initial.state_dict().values()))
    necs.train(model, other, out=tmp_path, **BRIEF)
    assert model.unit == initial.unit != 1
    assert not torch.equal(model.step[0].weight, initial.step[0].weight)
    with pytest.raises(necs.NecsError, match=r"it has model\.width=3"):
        necs.adapt_model(run, other, width=5)


def test_the_members_of_an_ensemble_start_from_their_own_weights(brief, tmp_path):
    model = necs.build_model(Damped, brief, training={"learning_rate": 1e-9})
    one, other = necs.train_ensemble(model, brief, members=2, out=tmp_path, **BRIEF)
    assert type(one) is Damped
    assert (one.step[0].weight - other.step[0].weight).abs().max() > 0.01


@pytest.mark.parametrize("config", [{}, {"_target_": "trap.Net"}])
@pytest.mark.parametrize("file", ["model.pt", "checkpoints/last.ckpt"])
def test_a_file_cannot_have_a_module_imported(run, file, config, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "trap.py").write_text("class Net: ...")
    content = torch.load(run / file)
    content.get("model", content)["config"] |= {"kind": "trap.Net"} | config
    torch.save(content, copy := tmp_path / Path(file).name)
    with pytest.raises(necs.NecsError, match=r"needs the class trap\.Net.*Install.*--config-dir"):
        necs.load_simulator(copy)
    assert "trap" not in sys.modules
    assert type(necs.load_simulator(copy, _target_=Damped)) is Damped


def test_a_class_that_was_trained_in_a_script_is_found_once_imported(run, tmp_path):
    content = torch.load(run / "model.pt")
    content["config"]["kind"] = "__main__.Damped"
    torch.save(content, tmp_path / "model.pt")
    assert type(necs.load_simulator(tmp_path)) is Damped


class Mute(Damped):
    def learn(self, crowd, memory, noise, outcome):
        return self(crowd, memory, noise)


class Untaught(Damped):
    learn = necs.TrainableSimulator.learn


class Lossless(Damped):
    def loss(self, terms, progress):
        return {"error": terms["error"].mean()}


class Detached(Damped):
    def loss(self, terms, progress):
        return {"loss": terms["error"].mean().detach()}


class Averaged(Damped):
    def learn(self, *given):
        move = super().learn(*given)
        return replace(move, terms={"error": move.terms["error"].mean()})


class Narrow(Damped):
    def forward(self, crowd, memory, noise):
        return necs.Move(crowd.position, crowd.velocity[:, :1], memory)


class Forgetful(Damped):
    def normalise(self, steps):
        del self.unit
        self.unit = 7.0


class Kindly(Damped):
    def __init__(self):
        super().__init__()
        self.kind = "gru"


class Weightless(necs.TrainableSimulator):
    def forward(self, crowd, memory, noise):
        return necs.Move(crowd.position, crowd.velocity, memory)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda data: Damped(), r"necs\.build_model\(Damped, data\)"),
        (lambda data: necs.Simulator(), r"derive it from necs\.TrainableSimulator"),
        (lambda data: necs.build_model(nn.Linear, data), "Linear is not a subclass"),
        (lambda data: necs.build_model(Mute, data), "returns no terms"),
        (lambda data: necs.build_model(Untaught, data), "needs a method `learn`"),
        (lambda data: necs.build_model(Lossless, data), "one of which is called `loss`"),
        (lambda data: necs.build_model(Detached, data), "depends on none of its weights"),
        (lambda data: necs.build_model(Averaged, data), "'error' must be a tensor of rows"),
        (
            lambda data: necs.build_model(Narrow, data),
            r"velocity .* must have the shape \[\d+, 2\]",
        ),
        (lambda data: necs.build_model(Forgetful, data), "would move otherwise once it is stored"),
        (lambda data: necs.build_model(Kindly, data), "needs the attribute `kind`"),
        (lambda data: necs.build_model(Weightless, data), "has no weights to train"),
    ],
)
def test_a_network_that_cannot_be_trained_is_told_why(build, message, brief, tmp_path):
    with pytest.raises(necs.NecsError, match=message):
        necs.train(build(brief), brief, out=tmp_path, **BRIEF)


def test_a_class_of_a_script_is_refused_where_other_processes_need_it(brief, tmp_path):
    model = necs.build_model(type("Scripted", (Damped,), {"__module__": "__main__"}), brief)
    with pytest.raises(necs.NecsError, match="move the class into a module"):
        necs.train(model, brief, out=tmp_path, devices=2)


def test_a_preset_whose_class_is_not_there_says_where_to_put_it(tmp_path, capsys):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/mine.yaml").write_text("_target_: nowhere.Net")
    assert main(["train", f"--config-dir={tmp_path}", "model=mine", f"out={tmp_path}/run"]) == 1
    assert "cannot import model._target_=nowhere.Net" in capsys.readouterr().err


def test_an_error_in_the_users_module_keeps_its_traceback(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "needy.py").write_text("import a_missing_library")
    with pytest.raises(ModuleNotFoundError, match="a_missing_library"):
        with_defaults({"_target_": "needy.Net"})
