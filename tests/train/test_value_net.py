"""`mec-train value-net`."""

import numpy as np
import pytest
from reference import make

from mec_gym import FIRST_TRAINING_SEED, InputError, Scenario, agents
from mec_gym.agents._loading.saved import Saved, load
from mec_gym.eval import run_episode
from mec_gym.train._cli import main

torch = pytest.importorskip("torch")

from mec_gym.train._learners.value_net import ScorePairs, ValueNetTrainer  # noqa: E402
from mec_gym.train._learners.value_net_records import record, targets  # noqa: E402

SHORT = ["value-net:episodes=1", "--scenario", "small", "--set", "slots=20", "--steps", "5000", "--evaluations", "0"]


class Circuit:
    """Users jump round a fixed tour of a row of five nodes, and are absent now and then."""

    def reset(self, network, rng):
        self.phase = rng.integers(8, size=network.users)

    def fill(self, block):
        tour = np.array([0, 4, 0, 3, 1, 1, 1, 2])
        block.x, block.y = 250 + 500 * tour[(block.start + np.arange(block.slots)[:, None] + self.phase) % 8], 250
        block.active = np.arange(block.active.shape[1]) != (block.start + np.arange(block.slots)[:, None]) % 50


CIRCUIT = {"users": 20, "grid": (5, 1), "slots": 80, "capacity": 200, "budget": 12, "movement": Circuit()}


def trained(settings, **params):
    trainer = ValueNetTrainer([Scenario(**settings)], 0, episodes=1, **params)
    for index in range(trainer.rounds):
        trainer.train_round(index)
    return Saved("value-net", trainer.settings(), trainer.weights())


def latency(settings, **params):
    env = make(**settings)
    return run_episode(env, agents.make("value-net", env, **params), seed=FIRST_TRAINING_SEED + 9).latency


def test_it_learns_to_see_through_late_positions_on_its_map():
    late = {**CIRCUIT, "wrappers": ["mec_gym.wrappers:DelayedPositions"]}
    assert latency(late, model=trained(late, steps=50_000)) < 0.8 * latency(late)


def test_weights_for_any_map_learn_from_nothing_and_play_another():
    town = {"users": 60, "grid": (4, 3), "slots": 80, "budget": 25}
    none, some = (trained(town, steps=steps, any_map=True) for steps in (0, 40_000))
    other = {**town, "grid": (5, 4), "budget": 35}
    assert latency(other, model=some) < 0.97 * latency(other, model=none)


def test_the_compiled_layer_has_torchs_values_and_gradients():
    torch.manual_seed(0)
    pair, mix = torch.randn(3, 16, 11), torch.randn(3, 11)
    given = [torch.randn(*shape, requires_grad=True) for shape in ((16, 24), (3, 24), (3, 24), (3, 16))]
    weight, shift, units, features = given
    plain = (units[:, None] @ (weight.T @ pair + shift[:, :, None]).relu() + features[:, None] @ pair)[:, 0]
    ours, theirs = ([out, *torch.autograd.grad(out, given, mix)] for out in (ScorePairs.apply(pair, *given), plain))
    torch.testing.assert_close(ours, theirs, rtol=1e-4, atol=1e-4)


def test_targets_are_the_least_over_every_move_and_bridge_absences():
    episode = record(Scenario(**CIRCUIT), FIRST_TRAINING_SEED)
    rows = np.flatnonzero(episode.following >= 0)
    assert len(rows) == len(episode.following) - 20
    moment, tables, nodes = episode.moment[rows], episode.tables, episode.candidates.nodes[0]
    cell, next_cell = (episode.movement.places[each, 0] for each in (rows, episode.following[rows]))
    ahead, ones = np.random.default_rng(0).uniform(0, 3, (len(rows), 5)).astype("f")[:, nodes], np.ones(len(rows), "f")
    found = targets(episode.candidates, tables, moment, ones, cell, episode.true_cell[rows], next_cell, ahead, ones / 2)
    settled = tables.regret[moment, next_cell][:, nodes] + ahead
    arrive = (tables.move[moment][:, nodes][:, :, nodes] + settled[:, None]).min(axis=2)
    np.testing.assert_allclose(found, (arrive - arrive.min(axis=1, keepdims=True)) / 2, atol=1e-5)


def test_an_interrupted_run_resumes_to_the_same_weights_which_fit_only_their_map(tmp_path, monkeypatch):
    assert main([*SHORT, "--out", tmp_path / "whole"]) == 0
    rounds, train_round = [], ValueNetTrainer.train_round

    def interrupted_once(trainer, index):
        rounds.append(index)
        if rounds == [0, 1, 2]:
            raise KeyboardInterrupt
        return train_round(trainer, index)

    monkeypatch.setattr(ValueNetTrainer, "train_round", interrupted_once)
    assert main([*SHORT, "--out", tmp_path / "resumed"]) != 0
    assert main([*SHORT, "--out", tmp_path / "resumed"]) == 0
    np.testing.assert_equal(load(tmp_path / "resumed").arrays, load(tmp_path / "whole").arrays)

    assert np.isfinite(latency({"scenario": "small", "slots": 30, "users": 9}, model=tmp_path / "whole"))
    for settings, reason in (({"grid": (4, 2)}, "6 nodes, not 8"), ({"cloud_delay": 50}, "without a cloud")):
        with pytest.raises(InputError, match=reason):
            agents.make(tmp_path / "whole", make(scenario="small", **settings))
