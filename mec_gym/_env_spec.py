"""The `env.spec` of our environments, from which Gymnasium and Minari must be able to build them again."""

import copy
import datetime
import json
from enum import Enum
from typing import Any

from gymnasium.envs.registration import EnvSpec

from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym._scenario.toml_file import plain_settings

# `gym.make_vec` takes a spec's keyword `wrappers` for its own, and would apply them a second time.
WRAPPERS_IN_SPEC = "scenario_wrappers"


class ScenarioSpec(EnvSpec):
    """An `EnvSpec` that can write a `Scenario`, paths and objects in its keywords as JSON."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and vars(self) == vars(other)

    def to_json(self) -> str:
        """Return the spec as JSON. Like any spec, it raises TypeError if it holds what JSON cannot."""
        spec = copy.copy(self)
        spec.kwargs = {key: value.value if isinstance(value, Enum) else value for key, value in self.kwargs.items()}
        try:
            json.dumps(spec.kwargs)
        except TypeError:
            spec.kwargs = _as_plain(from_spec(spec.kwargs))
        return EnvSpec.to_json(spec)


class HasScenarioSpec:
    """Gives an environment a `spec` that adapts whatever `gym.make` assigns to it."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """How Gymnasium made this environment."""
        return self._spec

    @spec.setter
    def spec(self, given: EnvSpec | None) -> None:
        self._spec = given
        if type(given) is EnvSpec:
            self._spec = ScenarioSpec(given.id)
            vars(self._spec).update(vars(given), kwargs=_for_spec(given.kwargs))


def from_spec(keywords: dict[str, Any]) -> dict[str, Any]:
    """Return an environment's keywords with `wrappers` under its own name. One given anew takes the spec's place."""
    own = {key: value for key, value in keywords.items() if key != WRAPPERS_IN_SPEC}
    return {"wrappers": keywords[WRAPPERS_IN_SPEC], **own} if WRAPPERS_IN_SPEC in keywords else own


def _for_spec(keywords: dict[str, Any]) -> dict[str, Any]:
    if "vectorization_mode" in keywords:  # there `wrappers` is Gymnasium's own
        return keywords
    return {WRAPPERS_IN_SPEC if key == "wrappers" else key: value for key, value in from_spec(keywords).items()}


def _as_plain(keywords: dict[str, Any]) -> dict[str, Any]:
    """Spell the scenario out as settings, in the form that a scenario file has."""
    settings = {key: keywords.pop(key) for key in Scenario.model_fields if key in keywords}
    scenario = Scenario.load(keywords.pop("scenario", "paper"), **settings)
    try:
        plain = plain_settings({name: value for name, value in scenario if name in scenario.model_fields_set})
    except InputError as error:
        raise TypeError(str(error)) from None
    dates = {name: value.isoformat() for name, value in plain.items() if isinstance(value, datetime.date)}
    return keywords | _for_spec(plain | dates)
