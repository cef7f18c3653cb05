"""What would fill the memory, or never end, is refused before the work."""

import copy
import re
from pathlib import Path

import pytest
import torch
import yaml
from hypothesis import given
from hypothesis import strategies as st

import necs
from necs.cli import main

HALL = "site: platform\nduration: 1\ncrowds: {a: {people: 2}}\n"
SIMULATE = ["simulate", "simulator=straight"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_work(monkeypatch):
    """Fail where the work would begin, so that a missing limit does not take the machine down."""

    def begun(*_, **__):
        pytest.fail("the work was begun")

    for name in (
        "scenarios.simulation.populate",
        "cli.job.DataJob.source",
        "cli.probing.run_probe",
    ):
        monkeypatch.setattr(f"necs.{name}", begun)


def refusal(arguments, capsys):
    assert main([*arguments, "out=out"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert len(line) < 600
    assert not Path("out").exists()
    return line


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("samples=1000000000", "samples=1000000000 .* 100000"),
        ("samples=1e308", "samples=1e.308 is not valid"),
        ("scenario.runs=1e9", "scenario.runs=.* 100000"),
        ("scenario.duration=1e9", "scenario.duration=.* limit is 1,000,000 s"),
        ("scenario.duration=1e308", "scenario.duration=1e.308"),
        ("scenario.step=1e-320", "steps are over the limit"),
        ("scenario.runs=100000 samples=100000", "10,000,000,000 simulations"),
        ("scenario.runs=1000 scenario.duration=1e6", "rows, and the limit is 1,000,000,000"),
        ("scenario.crowds.a.people=1000000000", "people=1000000000 .* 1000000"),
        ("scenario.crowds.a.people=1000 scenario.duration=1e5", "rows that one run can hold"),
        ("scenario.inflows.b.rate=1e308", "rate=1e.308"),
        ("scenario.inflows.b.rate=1e6 scenario.duration=2", "people are over the limit"),
    ],
)
def test_a_huge_scenario_is_refused(options, message, no_work, capsys):
    Path("hall.yaml").write_text(HALL)
    assert re.search(message, refusal([*SIMULATE, "scenario=hall.yaml", *options.split()], capsys))


@pytest.mark.parametrize(
    "command",
    [
        "simulate simulator=straight samples=1000000000",
        "evaluate simulators=[straight] samples=1000000000",
        "probe simulators=[straight] probe.samples=1000000000",
    ],
)
def test_huge_samples_are_refused_by_every_command(command, no_work, capsys):
    assert "samples=1000000000 is not valid" in refusal(command.split(), capsys)


def test_a_huge_synthetic_crowd_is_refused(monkeypatch, capsys):
    monkeypatch.setattr("necs.scenarios.platform.populate", lambda *_: pytest.fail("it was begun"))
    assert "data.trains=1000000000 is not" in refusal(["train", "data.trains=1000000000"], capsys)


def test_python_has_the_same_limits(data, monkeypatch):
    monkeypatch.setattr("necs.scenarios.recorded._batches", lambda _: pytest.fail("it was begun"))
    with pytest.raises(necs.NecsError, match="1,100,000 simulations"):
        necs.simulate(necs.load_simulator("straight"), [data.split("val")[0]] * 11, samples=10**5)


@pytest.mark.parametrize(
    "options",
    [
        "model.width=100000",
        "model=paper model.layers.decoder=100000",
        "model=orca model.calibration.windows=100000",
    ],
)
def test_a_huge_model_is_refused_before_its_data_is_loaded(options, no_work, capsys):
    line = refusal(["train", *options.split()], capsys)
    assert f"{options.split()[-1]} is not valid: it should be less than or equal to" in line


@pytest.fixture
def little_memory(monkeypatch):
    """Leave the weights unset, so that no memory is touched, even if a limit is missing."""
    for layer in (torch.nn.Linear, torch.nn.LSTMCell):
        monkeypatch.setattr(layer, "reset_parameters", lambda _: None)


@pytest.mark.parametrize(
    "key",
    [
        *("width", "message_width", "edge_head_width", "latent", "layers.embedding"),
        *("layers.prior", "proposals", "exit_nodes", "training.threads", "training.batch_size"),
        *("training.windows_per_segment", "training.rollout_steps", "training.free_rollouts.steps"),
    ],
)
@pytest.mark.parametrize("name", ["necs", "necs_energy"])
def test_every_size_of_a_network_has_a_limit(name, key, data, little_memory):
    changes = 10_004
    for part in reversed(key.split(".")):
        changes = {part: changes}
    with pytest.raises(necs.NecsError, match=f"model.{key}=10004 is not valid"):
        necs.build_model(name, data, **changes)


@pytest.mark.parametrize(
    ("model", "key", "value"),
    [
        ("topk_force", "top_k", 10**30),
        ("pair_law", "top_k", 10**30),
        ("orca", "max_neighbours", 10**30),
        ("social_force", "substep", 1e-9),
    ],
)
def test_so_has_that_of_an_analytic_model(model, key, value):
    with pytest.raises(necs.NecsError, match=f"model.{key}=.* is not valid"):
        necs.load_simulator(model, **{key: value})


class Stack(necs.TrainableSimulator):
    def __init__(self, width: int = 1, depth: int = 1):
        super().__init__()
        first = torch.nn.Parameter(torch.empty(width, width))
        self.layers = torch.nn.ParameterList([copy.deepcopy(first) for _ in range(depth)])


@pytest.mark.parametrize(
    ("model", "sizes"),
    [
        ("necs_energy", {"width": 4096}),
        ("paper", {"width": 2048, "exit_nodes": 0}),
        (Stack, {"width": 10**30}),
        (Stack, {"depth": 30_000}),
    ],
)
def test_so_has_the_number_of_its_weights(model, sizes, data, little_memory):
    with pytest.raises(necs.NecsError, match="over the limit of 100,000,000 weights"):
        necs.build_model(model, data, **sizes)


def test_so_have_the_weights_of_an_ensemble(data, little_memory, monkeypatch):
    monkeypatch.setattr("necs.training.ensemble._member", lambda *_: pytest.fail("it was begun"))
    with pytest.raises(necs.NecsError, match="weights, and the limit is 250,000,000"):
        necs.train_ensemble(necs.build_model("necs", data, width=512), data, members=999, out="out")


@pytest.mark.parametrize(("width", "message"), [(10**6, "width=1000000"), (4096, "over the limit")])
def test_a_stored_model_has_the_same_limits(width, message, data, little_memory):
    necs.save_simulator(necs.build_model("necs_energy", data), "model.pt")
    content = torch.load("model.pt", weights_only=True)
    content["config"]["width"] = width
    torch.save(content, "model.pt")
    with pytest.raises(necs.NecsError, match=message):
        necs.load_simulator("model.pt")


def aliases(levels, template="[{}]"):
    """A few lines that stand for 9 to the power of `levels` values."""
    repeated = (template.format(", ".join([f"*a{n}"] * 9)) for n in range(levels))
    return "a0: &a0 {k: v}\n" + "".join(
        f"a{n + 1}: &a{n + 1} {x}\n" for n, x in enumerate(repeated)
    )


CHAIN = "a0: &a0 []\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(60))
COLLECTIONS = "GEOMETRYCOLLECTION (" * 60 + "POINT (1 1)" + ")" * 60
FILES = {
    "collections": (f"inflows: {{b: {{rate: 1, goal: {COLLECTIONS}}}}}", "geometry is nested over"),
    "brackets": ("name: " + "[" * 5000 + "]" * 5000, "nested over 50 levels"),
    "dashes": ("name:\n" + "- " * 5000 + "x", "nested over 50 levels"),
    "chain of aliases": (CHAIN, "nested over 50 levels"),
    "alias in itself": ("name: &a {b: *a}", "nested over 50 levels"),
    "aliases": (aliases(5) + "name: *a5", "over the limit of 50,000 values"),
    "merges": (aliases(5, "{{<<: [{}]}}"), "over the limit of 50,000 values"),
    "long aliases": (f"a: &a {'x' * 10**5}\nname: [{'*a, ' * 200}]", "over the limit"),
    "many keys": ("".join(f"k{n}: 1\n" for n in range(999)), "and 994 more"),
    "long list": (f"name: [{'a, ' * 9999}]", r"name=\['a', .*\.\.\.\] is not valid"),
    "no date": ("name: 2024-13-45", "'2024-13-45' on line 4 is no valid date; .* quotes"),
    "no number": ("runs: 0x_", "'0x_' on line 4 is no valid number"),
    "many digits": ("runs: " + "9" * 5000, "on line 4 is no valid number"),
    "legacy encoding": ("name: Café", "line 4 is not UTF-8; save the file"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_bad_scenario_file_gets_a_plain_message(name, capsys):
    text, message = FILES[name]
    Path("hall.yaml").write_text(HALL + text, encoding="cp1252")
    assert re.search(message, refusal([*SIMULATE, "scenario=hall.yaml"], capsys))


@pytest.mark.parametrize(
    ("text", "message"),
    [(FILES["brackets"][0], "nested over"), ("a: [", "mine.yaml is not valid"), ("a: é", "UTF-8")],
    ids=["deep", "broken", "legacy encoding"],
)
def test_a_bad_preset_of_the_users_gets_a_plain_message(text, message, capsys):
    Path("conf/model").mkdir(parents=True)
    Path("conf/model/mine.yaml").write_text(text, encoding="cp1252")
    assert message in refusal(["train", "--config-dir", "conf", "model=mine"], capsys)


def test_a_deeply_nested_option_gets_a_plain_message(capsys):
    assert "nested too deeply" in refusal(["train", "seed=" + "[" * 2000 + "]" * 2000], capsys)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_aliases_in_earnest_still_work(encoding):
    text = "name: Café\nsite: platform\nduration: 1\ncrowds: {a: &a {people: 2}, b: {<<: *a}}"
    Path("hall.yaml").write_text(text, encoding=encoding)
    scenario = necs.load_scenario("hall.yaml")
    assert (scenario.name, scenario.crowds["b"].people) == ("Café", 2)


@given(
    st.recursive(
        st.none() | st.integers() | st.text(),
        lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
        max_leaves=10,
    )
)
def test_the_guarded_reader_reads_what_pyyaml_wrote(value):
    from necs.files.text import parse_yaml

    assert parse_yaml(yaml.safe_dump([value, value])) == [value, value]
