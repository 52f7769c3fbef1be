"""Training `value-net` by temporal differences, TD(0), on recorded episodes."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from mec_gym._engine.resolve import resolve_scenario
from mec_gym._engine.resolved_scenario import training_slots
from mec_gym._errors import InputError
from mec_gym._numba.jit import kernel
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Count, Positive, Share, Whole, checked
from mec_gym.agents._loading.saved import load
from mec_gym.agents._planning.candidates import cell_positions
from mec_gym.agents._value_net.agent import PRETRAINED, checked_weights, paced_for
from mec_gym.agents._value_net.features import FEATURES_VERSION, PAIR_FEATURES, WAVES, InputBuilder, Inputs
from mec_gym.agents._value_net.net import ahead, hidden_unit, layer_sizes, score_pairs
from mec_gym.train._learners.lookahead import require_same_nodes
from mec_gym.train._learners.torch_threads import FUSED, one_thread
from mec_gym.train._learners.value_net_records import TrainingEpisode, record, targets
from mec_gym.train._trainer import Trainer

_BATCH = 512  # rows: of one episode, or of two for weights that fit any map
_RECORDED_ROWS, _MOST_EPISODES = 2_500_000, 12  # what the default number of episodes aims at
_WAVELENGTHS = (0.6, 10.0)  # cells
_PRICE_SPREAD = 0.25  # of the logarithm of a random factor on each row's move costs
_WARM_UP = 0.03  # of the updates
_OUTPUT_LAYERS = ("unit_weights", "feature_weights", "map_weights", "by_node")  # these start at 0
_MOMENTS = ("step", "exp_avg", "exp_avg_sq")  # AdamW's state
_Floats = NDArray[np.float32]


class ValueNetTrainer(Trainer):
    """Starts from the weights that ship, and adds the part for one map.

    Args:
        scenarios: They must have the same nodes and length of slot, unless `any_map` is set.
        seed: Picks the episodes, the first weights and the batches.
        steps: How many recorded steps of a user to learn from, repeats included.
        episodes: How many of each scenario to record. By default about 2.5 million steps in all, in at most 12, and
            no more than a trace holds.
        discount: The weight of the next slot against this one.
        learning_rate: AdamW's at its peak. It falls to 0 by the end.
        any_map: Train, from nothing, only the part that fits any map.
    """

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        seed: int,
        *,
        steps: int = 4_000_000,
        episodes: int | None = None,
        discount: float = 0.97,
        learning_rate: float = 3e-3,
        any_map: bool = False,
    ) -> None:
        super().__init__(scenarios, seed)
        self._updates = -(-checked("steps", steps, Whole) // (self.rounds * _BATCH))
        self._episodes: int | None = checked("episodes", episodes, Count | None)
        self._discount: float = checked("discount", discount, Share)
        self._learning_rate: float = checked("learning_rate", learning_rate, Positive)
        self._any_map: bool = checked("any_map", any_map, bool)
        self._networks = [resolve_scenario(scenario).network for scenario in scenarios]
        first, rng = self._networks[0], np.random.default_rng(seed)
        arrays = _first_weights(None if any_map else first.nodes, rng)
        self._fixed: dict[str, NDArray[Any]] = {}
        if not any_map:
            require_same_nodes(self._networks, ", or train value-net:any_map=true")
            arrays |= checked_weights(load(PRETRAINED), first)
            waves = 2 * np.pi / np.geomspace(*_WAVELENGTHS, WAVES) * np.exp(2j * np.pi * rng.random(WAVES))
            self._fixed = {"waves": np.array([waves.real, waves.imag], np.float32), "positions": cell_positions(first)}
        self._weights = {name: torch.tensor(array, requires_grad=True) for name, array in arrays.items()}
        self._optimiser = torch.optim.AdamW(self._weights.values(), betas=(0.9, 0.99), weight_decay=0.01, fused=FUSED)

    @cached_property
    def _records(self) -> list[TrainingEpisode]:
        """They follow from the seed, so a resumed run records them again."""
        records: list[TrainingEpisode] = []
        for scenario, network in zip(self.scenarios, self._networks, strict=True):
            rows = len(self.scenarios) * network.slots * max(network.mean_active, 1)
            held = (
                len(slots) // network.slots if (slots := training_slots(resolve_scenario(scenario))) else _MOST_EPISODES
            )
            episodes = self._episodes or min(int(_RECORDED_ROWS / rows) + 1, held, _MOST_EPISODES)
            first_seed = self.episode_seed(len(records))
            records += [record(scenario, first_seed + episode) for episode in range(episodes)]
        if not (records := [each for each in records if len(each.moment)]):
            raise InputError("no user is active in the training episodes, so there is nothing to learn from")
        return records

    @one_thread()
    def train_round(self, index: int) -> dict[str, float]:
        rng, records, losses = np.random.default_rng([self.seed, index]), self._records, []
        features = [InputBuilder(each.network, each.candidates, self._fixed.get("waves")) for each in records]
        for update in range(self._updates):
            done = (index + (update + 0.5) / self._updates) / self.rounds
            self._optimiser.param_groups[0]["lr"] = self._learning_rate * min(done / _WARM_UP, 1 - done)
            self._optimiser.zero_grad()
            for episode in rng.integers(len(records), size=1 + self._any_map):
                loss = self._loss(records[episode], features[episode], rng)
                loss.backward()  # type: ignore[no-untyped-call]
                losses.append(loss.item())
            torch.nn.utils.clip_grad_norm_(self._weights.values(), 1.0, foreach=True)
            self._optimiser.step()
        slots = 0 if index else sum(len(each.active_users) for each in records)  # later rounds replay them
        return {"steps": self._updates * _BATCH, "slots": slots, "value-net/loss": float(np.mean(losses or [0.0]))}

    def _loss(self, episode: TrainingEpisode, features: InputBuilder, rng: np.random.Generator) -> torch.Tensor:
        """Only differences between a user's nodes decide, and most those between its cheap ones."""
        tables, candidates = episode.tables, episode.candidates
        rows = rng.integers(len(episode.moment), size=_BATCH // (1 + self._any_map))
        rows = rows[episode.following[rows] >= 0] if (episode.following[rows] >= 0).any() else rows
        moment, following = episode.moment[rows], episode.following[rows]
        size = rng.choice(episode.network.service_size, len(rows)) / (episode.network.service_size.mean() or 1.0)
        size = (size * rng.lognormal(0, _PRICE_SPREAD, len(rows))).astype(np.float32)
        now, then = episode.movement.take(rows), episode.movement.take(following)
        cell, next_cell = now.places[:, 0].copy(), then.places[:, 0].copy()
        with torch.no_grad():
            next_ahead = self._ahead(features(then, tables, moment, size), candidates.nodes[next_cell]).numpy()
        discount = np.float32(self._discount) * (following >= 0)
        target = targets(
            candidates, tables, moment, size, cell, episode.true_cell[rows], next_cell, next_ahead, discount
        )

        nodes = candidates.nodes[cell]
        predicted = self._ahead(features(now, tables, moment, size), nodes)
        total = tables.regret[moment[:, None], cell[:, None], nodes] + predicted.detach().numpy()
        scale = 1 + (size * tables.hop_move[moment])[:, None]
        weight = (1 + (total - total.min(axis=1, keepdims=True)) / scale) ** -3
        share = torch.from_numpy(weight / weight.sum(axis=1, keepdims=True))
        error = predicted - torch.from_numpy(target)
        error = error - (share * error).sum(dim=1, keepdim=True)
        return torch.sum(share / torch.from_numpy(scale) * error**2, dim=1).mean()

    def _ahead(self, inputs: Inputs, nodes: NDArray[np.int64]) -> torch.Tensor:
        values, by_node = ahead(self._weights, Inputs._make(map(torch.from_numpy, inputs)), ScorePairs.apply)
        total: torch.Tensor = values if by_node is None else values + by_node.gather(1, torch.from_numpy(nodes))
        return total

    def state(self) -> dict[str, NDArray[Any]]:
        arrays = dict(self.weights())
        for name, weight in self._weights.items():
            arrays |= {f"{name}/{key}": value.numpy().copy() for key, value in self._optimiser.state[weight].items()}
        return arrays

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        for name, weight in self._weights.items():
            weight.data.copy_(torch.tensor(arrays[name]))
            if f"{name}/step" in arrays:
                self._optimiser.state[weight] = {key: torch.tensor(arrays[f"{name}/{key}"]) for key in _MOMENTS}

    def weights(self) -> dict[str, NDArray[Any]]:
        arrays = {name: weight.detach().numpy().copy() for name, weight in self._weights.items()} | self._fixed
        if alike := self._paced_alike():
            arrays["expected_active"] = np.mean([each.active_users for each in alike], axis=0)
        return arrays

    def settings(self) -> dict[str, Any]:
        network, settings = self._networks[0], dict[str, Any](features_version=FEATURES_VERSION)
        if not self._any_map:
            settings |= {"slot_seconds": network.slot_seconds, "cloud": network.cloud is not None}
        if alike := self._paced_alike():
            settings |= {"paced_for": paced_for(network), "price": float(np.median([each.price for each in alike]))}
        return settings

    def _paced_alike(self) -> list[TrainingEpisode]:
        """The whole episodes with the first scenario's budget and users."""
        wanted, records = paced_for(self._networks[0]), [] if self._any_map else self._records
        return [r for r in records if paced_for(r.network) == wanted and len(r.active_users) == r.network.slots]


def _first_weights(nodes: int | None, rng: np.random.Generator) -> dict[str, NDArray[np.float32]]:
    arrays = {}
    for name, (inputs, outputs) in layer_sizes(nodes).items():
        spread = 0.0 if name in _OUTPUT_LAYERS else inputs**-0.5
        arrays[f"{name}.weight"] = rng.normal(0, spread, (inputs, outputs)).astype(np.float32)
        arrays[f"{name}.bias"] = np.zeros(outputs, np.float32)
    return arrays


class ScorePairs(torch.autograd.Function):
    """The compiled layer `score_pairs`, with its gradient for torch. The features get no gradient."""

    @staticmethod
    def forward(context: Any, *arguments: torch.Tensor) -> torch.Tensor:
        context.arrays = [argument.detach().numpy() for argument in arguments]
        return torch.from_numpy(score_pairs(*context.arrays))

    @staticmethod
    def backward(context: Any, *of_scores: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        pair, weight, shift, unit_weights, _ = context.arrays
        gradients = _gradients(pair, weight, shift, unit_weights, of_scores[0].contiguous().numpy())
        return None, *map(torch.from_numpy, gradients)


@kernel(fastmath=True)
def _gradients(
    pair: _Floats, weight: _Floats, shift: _Floats, unit_weights: _Floats, of_scores: _Floats
) -> tuple[_Floats, _Floats, _Floats, _Floats]:
    of_weight, of_shift, of_units = np.zeros_like(weight), np.empty_like(shift), np.empty_like(shift)
    of_features = np.empty((len(pair), PAIR_FEATURES), np.float32)
    # By unit, the gradient before its relu; the last row is that of the scores themselves.
    before_relu = np.empty((shift.shape[1] + 1, pair.shape[2]), np.float32)
    for row in range(len(pair)):
        features, incoming = pair[row], of_scores[row]
        for unit in range(shift.shape[1]):
            values, of_unit, total = before_relu[unit], np.float32(0), np.float32(0)
            for j in range(len(values)):  # in one loop with the next, it would not be vectorised
                values[j] = hidden_unit(features, weight, shift[row, unit], unit, j)
            scale = unit_weights[row, unit]
            for j in range(len(values)):
                value, gradient = values[j], incoming[j]
                of_unit += gradient * value
                values[j] = gradient = gradient * scale * np.float32(value > 0)
                total += gradient
            of_units[row, unit], of_shift[row, unit] = of_unit, total
        for j in range(len(incoming)):
            before_relu[-1, j] = incoming[j]
        products = features @ before_relu.T
        for feature in range(PAIR_FEATURES):
            of_features[row, feature] = products[feature, -1]
            for unit in range(shift.shape[1]):
                of_weight[feature, unit] += products[feature, unit]
    return of_weight, of_shift, of_units, of_features
