"""Training `lookahead`: it plays episodes, and each starts from the counts of all those before it."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

from numpy.typing import NDArray

from mec_gym import agents
from mec_gym._engine.resolve import resolve_scenario
from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym.agents._lookahead.experience import Experience, from_saved, misfit, to_saved
from mec_gym.eval._episode.play import make_env
from mec_gym.train._trainer import Trainer
from mec_gym.train._validation import played

_GENERATED_EPISODES = 6


class LookaheadTrainer(Trainer):
    """A round is one episode. The scenarios take turns.

    Args:
        scenarios: They must have the same nodes and length of slot.
        seed: Picks the episodes.
        episodes: Of each scenario. By default one of a trace, whose movement is the same in every episode.
    """

    def __init__(self, scenarios: Sequence[Scenario], seed: int, episodes: int | None) -> None:
        super().__init__(scenarios, seed)
        self._network, *others = (resolve_scenario(scenario).network for scenario in scenarios)
        for number, network in enumerate(others, 2):
            if reason := misfit(network, self._network.positions, self._network.slot_seconds):
                raise InputError(
                    f"trace {number} does not fit the first, which is {reason}. "
                    "Give them the same nodes, with --set area=W,S,E,N or --set sites=FILE"
                )
        if episodes is None:
            episodes = _GENERATED_EPISODES if scenarios[0].trace is None else 1
        self.rounds = episodes * len(scenarios)
        self._counts = Experience(self._network).arrays()

    def train_round(self, index: int) -> dict[str, float]:
        with closing(make_env(self.scenarios[index % len(self.scenarios)])) as env:
            agent = agents.make("lookahead", env, model=to_saved(self._network, self._counts))
            episode, figures = played(env, agent, self.episode_seed(index), "training")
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
