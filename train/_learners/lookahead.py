"""Training `lookahead`: it plays episodes, and each starts from the counts of all those before it."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

from numpy.typing import NDArray

from mec_gym import agents
from mec_gym._engine.resolve import resolve_scenario
from mec_gym._engine.resolved_scenario import training_slots
from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Whole, checked
from mec_gym.agents._lookahead.experience import Experience, from_saved, misfit, to_saved
from mec_gym.agents._planning.candidates import cell_positions
from mec_gym.eval._episode.play import make_env
from mec_gym.train._trainer import Trainer
from mec_gym.train._validation import played

_GENERATED_EPISODES = 6


class LookaheadTrainer(Trainer):
    """A round is one episode. The scenarios take turns.

    Args:
        scenarios: They must have the same nodes and length of slot.
        seed: Picks the episodes.
        episodes: Of each scenario. On a trace, by default as many as it holds.
    """

    def __init__(self, scenarios: Sequence[Scenario], seed: int, episodes: int | None) -> None:
        super().__init__(scenarios, seed)
        first = resolve_scenario(scenarios[0])
        self._network, episodes = first.network, checked("episodes", episodes, Whole | None)
        require_same_nodes([resolve_scenario(scenario).network for scenario in scenarios])
        if episodes is None:
            episodes = len(slots) // self._network.slots if (slots := training_slots(first)) else _GENERATED_EPISODES
        self.rounds = episodes * len(scenarios)
        self._counts = Experience(self._network).arrays()

    def train_round(self, index: int) -> dict[str, float]:
        turn, number = divmod(index, len(self.scenarios))
        in_order = self.scenarios[number].episode_start == "consecutive"  # then each run of slots is counted once
        seed = self.episode_seed(0) + turn if in_order else self.episode_seed(index)
        with closing(make_env(self.scenarios[number])) as env:
            agent = agents.make("lookahead", env, model=to_saved(self._network, self._counts))
            episode, figures = played(env, agent, seed, "training")
        self._counts = agent._experience.arrays()
        return {**figures, "lookahead/transitions": len(self._counts["pairs0"]), "steps": episode.user_slots.sum()}

    def state(self) -> dict[str, NDArray[Any]]:
        return self._counts

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._counts = from_saved(self._network, to_saved(self._network, arrays))

    def weights(self) -> Mapping[str, NDArray[Any]]:
        return to_saved(self._network, self._counts).arrays

    def settings(self) -> Mapping[str, Any]:
        return to_saved(self._network, self._counts).settings


def require_same_nodes(networks: Sequence[Network], more_advice: str = "") -> None:
    """Refuse traces on which what is learned of one map would mean different things."""
    for number, network in enumerate(networks[1:], 2):
        if reason := misfit(network, cell_positions(networks[0]), networks[0].slot_seconds):
            raise InputError(
                f"trace {number} does not fit the first, which is {reason}. "
                f"Give them the same nodes, with --set area=W,S,E,N or --set sites=FILE{more_advice}"
            )
