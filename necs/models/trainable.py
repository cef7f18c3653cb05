"""The door by which every network is trained, ours and our users' alike."""

import copy
import inspect
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, cast, get_type_hints

from pydantic import ConfigDict, Field, create_model
from torch import Tensor

from necs.crowd import Crowd, Move, Noise, Outcome, Segment, Tracks
from necs.errors import NecsError
from necs.files.settings import Settings, merge, read_preset
from necs.geometry.site import Site
from necs.models.base import Invertible, Model
from necs.models.experience import Experience
from necs.models.provenance import require_site
from necs.models.recipe import Recipe
from necs.models.sizes import WeightLimit

SCRIPT = "__main__"  # the module of a class that a script defines
DEFINED: dict[str, type["TrainableSimulator"]] = {}  # all subclasses in this process, by kind

_GIVEN = ("site", "step")  # to a constructor that names them; they follow from the data
_RESERVED = ("kind", "training")  # keys of every config
_UNTESTED = (
    "A network can find as little as a quarter of a force with sharp edges, and its intervals do "
    "not show that. Before you rely on the size of a force, train it on tracks of a known law."
)


class TrainableSettings(Settings):
    """The recipe and, as extra keys, the arguments of a network's constructor."""

    model_config = ConfigDict(extra="allow")
    training: Recipe


class TrainableSimulator(Model):
    """A network that necs trains, stores, evaluates and probes. `docs/own-network.md` shows one.

    A subclass writes `forward`, which takes a step, and `learn`, which compares a step with the
    recorded one. The arguments of its constructor are its options under `model`, and are stored
    with it. An argument called `step` is given the data's time step in s. One called `site` is
    given their `Site`, and ties the model to it.

    Attributes:
        default_training: Keys of `model.training` in which it differs from `model=necs_energy`,
            such as `{"learning_rate": 1e-3}`.
    """

    default_training: ClassVar[Mapping[str, Any]] = {}
    # A class that declares all its options in one place is given them as `settings`.
    settings_type: ClassVar[type[Settings] | None] = None
    settings: Settings
    # The remedies in two refusals.
    other_site: ClassVar[str] = "For another place, train a model there"
    stored_as: ClassVar[str] = "its run folder"

    def __init_subclass__(cls, kind: str | None = None, **more: Any) -> None:
        super().__init_subclass__(**more)
        # A worker that is spawned, and not forked, knows the script by another name.
        cls.kind = kind or f"{cls.__module__.replace('__mp_main__', SCRIPT)}.{cls.__qualname__}"
        DEFINED[cls.kind] = cls

    @classmethod
    def parse_options(cls, options: Mapping[str, Any]) -> Settings:
        """Return the options with their defaults, or refuse them."""
        if cls.settings_type is not None:
            return cls.settings_type.parse(options, "model")
        recipe = merge(
            read_preset("model", "necs_energy")["training"], {"inversion": {"rounds": 0}}
        )
        arguments = _arguments_of(cls)
        defaults = {x.alias or "": x.default for x in arguments.model_fields.values()}
        nested = {key: x for key, x in defaults.items() if isinstance(x, Mapping)}
        own = merge(nested | {"training": merge(recipe, cls.default_training)}, options)
        training = own.pop("training")
        try:
            stored = arguments.parse(own, "model").model_dump(mode="json", by_alias=True)
        except ValueError:
            raise NecsError(
                f"the options of {cls.kind} are stored with it, so each must be a number, a "
                "string, or a list or dictionary of those"
            ) from None
        return TrainableSettings.parse(stored | {"training": training}, "model")

    @classmethod
    def from_options(
        cls, options: Mapping[str, Any], site: Site | None, step: float | None
    ) -> Self:
        settings, named = cls.parse_options(options), _names_taken(cls)
        if site is None or step is None:
            raise NecsError(f"a learned model must be trained first; name {cls.stored_as} instead")
        given: dict[str, Any] = {k: x for k, x in (("site", site), ("step", step)) if k in named}
        if cls.settings_type is None:
            checked = _arguments_of(cls).parse(copy.deepcopy(settings.model_extra or {}))
            keys = {name: x.alias or name for name, x in type(checked).model_fields.items()}
            given |= {keys.get(name, name): value for name, value in checked}
        else:
            given["settings"] = settings
        with WeightLimit():
            model = cls(**given)
        if clash := vars(model).keys() & (["kind"] if cls.settings_type else ["kind", "settings"]):
            raise NecsError(f"necs needs the attribute `{min(clash)}` of {cls.kind}; rename yours")
        model.settings, model.fixed_step, own = settings, step, model.provenance
        own.site, own.step = site, step
        own.knows_places |= cls.settings_type is None and "site" in named
        return model

    @property
    def recipe(self) -> Recipe:
        recipe = cast(TrainableSettings, self.settings).training
        return recipe if isinstance(self, Invertible) else recipe.without_inversion()

    def learn(self, crowd: Crowd, memory: Tensor, noise: Noise, outcome: Outcome) -> Move:
        """Take a step with the recorded outcome in view. Only training calls this.

        Args:
            crowd: The N people, at the present instant.
            memory: `[N, memory_size]`, as for `forward`.
            noise: The source of all random draws in this step.
            outcome: What they were recorded to do next.

        Returns:
            The step, whose `terms` name the parts of the loss. Each is `[rows, ...]`, with any
            number of rows, such as one for each person in `outcome.known & crowd.simulated`.
        """
        raise NecsError(f"{self.kind} needs a method `learn`, which returns the terms of its loss")

    def loss(self, terms: Mapping[str, Tensor], progress: float) -> dict[str, Tensor]:
        """Reduce the terms of a batch. By default the loss adds up the mean row of each.

        Args:
            terms: What `learn` has returned in all steps, joined along the first axis.
            progress: The share of the training that is done, from 0 to 1, for annealing.

        Returns:
            Scalars by name, all of which are logged. The one called `loss` is minimised.
        """
        if not terms:
            raise NecsError(f"`learn` of {self.kind} returns no terms; give its Move terms={{…}}")
        means = {name: values.sum() / max(len(values), 1) for name, values in terms.items()}
        first, *others = means.values()
        return means | {"loss": sum(others, first)}

    def normalise(self, steps: Sequence[tuple[Crowd, Outcome]]) -> None:
        """Take the scales of inputs and outputs from the data, and keep them in buffers.

        It is called once before the first step of training, and not before a fine-tuning, since
        learned weights hold only in the units with which they began.

        Args:
            steps: What `learn` would see in each of up to about 100 training segments. Each
                instant of a segment is a scene of its crowd.
        """

    def prepare(self, segments: Sequence[Segment]) -> None:
        """Take from the training segments all that no gradient teaches."""
        if self.provenance.data is None:
            self.normalise([recorded_steps(segment.tracks) for segment in segments])
        self.provenance.experience = Experience.of(segments)

    def check(self, site: Site, step: float) -> None:
        own = self.provenance
        if own.knows_places and own.site is not None:
            require_site(own.site, site, self.other_site)
        if own.step is not None and abs(step - own.step) > 1e-6:
            raise NecsError(
                f"this model takes steps of {own.step:g} s, not {step:g} s; set "
                f"data.step={own.step:g}"
            )

    def known_bias(self) -> str | None:
        return _UNTESTED


def recorded_steps(tracks: Tracks) -> tuple[Crowd, Outcome]:
    """Return a crowd with a scene for each frame but the last, and what its people did next."""
    frame, who = now = tracks.present[:-1].nonzero(as_tuple=True)
    position, velocity, then = tracks.position, tracks.velocity, (frame + 1, who)
    people = tracks.people[who]
    scene = people.scene * len(tracks) + frame
    crowd = replace(people, position=position[now], velocity=velocity[now], scene=scene)
    known = tracks.measured[now] & tracks.measured[then] & tracks.present[then]
    return crowd, Outcome(position[then], velocity[then], known, tracks.mean_speed[who])


def _arguments_of(network: type[TrainableSimulator]) -> type[Settings]:
    """Return the settings that a constructor's signature and annotations describe."""
    try:
        hints = get_type_hints(network.__init__, include_extras=True)
    except NameError:  # they name what is imported only for a type checker
        hints = {}
    _, *parameters = inspect.signature(network.__init__).parameters.values()
    fields: dict[str, Any] = {}
    for number, one in enumerate(parameters):
        if one.name in _RESERVED:
            raise NecsError(
                f"model.{one.name} is necs's own; rename that argument of {network.kind}"
            )
        is_option = one.default is one.empty or _is_plain(one.default)
        if is_option and one.name not in _GIVEN and not str(one).startswith("*"):
            # Under an alias, as pydantic has names of its own.
            field = Field(... if one.default is one.empty else one.default, alias=one.name)
            fields[f"argument_{number}"] = hints.get(one.name, Any), field
    takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters)

    class Arguments(Settings):
        model_config = ConfigDict(
            extra="allow" if takes_any else "forbid", arbitrary_types_allowed=True
        )

    return create_model(network.__name__, __base__=Arguments, **fields)


def _names_taken(network: type[TrainableSimulator]) -> set[str]:
    """Return the arguments of its constructor, and of those to which `**` may pass them on."""
    names: set[str] = set()
    for parent in (x for x in network.__mro__ if "__init__" in vars(x)):
        parameters = inspect.signature(parent).parameters
        names |= parameters.keys()
        if all(x.kind is not x.VAR_KEYWORD for x in parameters.values()):
            break
    return names


def _is_plain(value: object) -> bool:
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        return False
    return True
