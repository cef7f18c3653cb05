"""public_surface.txt lists what programs may rely on. A release adds lines, and removes none."""

import inspect
from pathlib import Path

import yaml

import necs
from necs.cli import _COMMANDS
from necs.files.settings import conf_folder
from tests.legacy.test_routing import PINNED, builds_the_earlier_model

MEMBERS = {  # of the classes, beyond the fields that their constructors take
    "Crowd": ["entering", "join", "to", "neighbours", "desired_direction"],
    "Dataset": ["from_recording", "split", "summary"],
    "Discovery": ["simulator"],
    "Evaluation": ["metrics"],
    "Lab": ["interaction", "encounter", "stage"],
    "Measures": ["metrics"],
    "Noise": ["fork", "normal", "uniform"],
    "Simulator": ["forward", "acceleration", "check", "parameter"],
    "SimulatorContract": ["make"],
    "Site": ["shortest", "wrap"],
    "TrainableSimulator": ["learn", "loss", "normalise"],
}
NAMED_BY_USERS = {"ranges", "crowds", "inflows", "sources", "storeys", "areas", "gates", "counters"}
NAMED_BY_USERS |= {"stairs", "escalators"}
PRIVATE = {("necs.Segment", "tracks")}


def arguments(name, thing):
    yield name
    if isinstance(thing, type) and issubclass(thing, Exception):
        return
    parameters = [x for x in inspect.signature(thing).parameters.values() if x.name != "self"]
    for place, one in enumerate(parameters):
        if (name, one.name) not in PRIVATE and not one.name.startswith("_"):
            where = {one.KEYWORD_ONLY: "keyword", one.VAR_KEYWORD: "any keyword"}.get(
                one.kind, place
            )
            required = one.default is one.empty and one.kind != one.VAR_KEYWORD
            yield f"{name}: {one.name}, {where}" + ", required" * required


def keys(values, prefix=""):
    for key, value in values.items():
        if key not in ("defaults", "hydra"):
            yield prefix + key
            if isinstance(value, dict) and key not in NAMED_BY_USERS:
                yield from keys(value, f"{prefix}{key}.")


def surface():
    yield from (f"necs {command}" for command in _COMMANDS)
    for module in (necs, necs.stats, necs.testing):
        for name in module.__all__:
            yield from arguments(f"{module.__name__}.{name}", thing := getattr(module, name))
            for member in MEMBERS.get(name, ()):
                yield from arguments(f"{module.__name__}.{name}.{member}", getattr(thing, member))
    for file in conf_folder().rglob("*.yaml"):
        name = file.relative_to(conf_folder()).with_suffix("").as_posix()
        yield f"conf/{name}"
        yield from (f"conf/{name}: {key}" for key in keys(yaml.safe_load(file.read_bytes())))


def is_routed(line):
    """A key that has left a preset of `necs` is still there if it builds the earlier model."""
    return line in PINNED and builds_the_earlier_model(*PINNED[line])


def test_the_public_surface_is_the_promised_one():
    promised = set(Path(__file__).with_name("public_surface.txt").read_text().splitlines())
    present = set(surface())
    present |= {line for line in promised - present if is_routed(line)}
    assert promised - present == set(), "programs may rely on these"
    assert present - promised == set(), "add these to public_surface.txt, or keep them private"
