"""A run's folder holds one run: never a mixture of two, and never an older one's curves."""

from pathlib import Path

import pytest
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator

from mec_gym import InputError
from mec_gym.eval import compare, paper

READER = """
from pathlib import Path
from mec_gym.agents import Agent

class Reader(Agent):
    def reset(self, seed=None):
        self.key, *episodes_left = Path("model", "key").read_text().split()
        if episodes_left == ["0"]:
            raise KeyboardInterrupt
        Path("model", "key").write_text(" ".join([self.key, *(str(int(left) - 1) for left in episodes_left)]))

    def act(self, obs):
        return obs[self.key]
"""


@pytest.fixture
def run(tiny):
    """Run an agent whose model is in no key."""
    Path("reader.py").write_text(READER)
    Path("model").mkdir()

    def run(model, scenario=tiny, **options):
        Path("model/key").write_text(model)
        return compare(scenario, agents={"mine": "reader.py:Reader"}, seeds=3, jobs=1, out="out", **options)

    return run


def test_an_interrupted_fresh_run_leaves_no_old_episode_to_mix_with_the_new(run):
    assert not run("placement").episodes["cost"].any()
    with pytest.raises(KeyboardInterrupt):
        run("cell 1", fresh=True)
    resumed = run("cell")
    assert (resumed.reused, resumed.episodes["cost"].all()) == (1, True)


def test_a_second_run_in_a_folder_is_refused_while_the_first_lasts(tiny, cli, start_cli, wait_until, monkeypatch):
    monkeypatch.setenv("GATE", str(Path.cwd()))
    first = start_cli("compare", "--agent", "research.py:Gated", "--jobs", "1", "--out", "out")
    wait_until(lambda: list(Path().glob("*.pid")))
    status, printed = cli("compare", "--agent", "gk", "--out", "out")
    assert (status, "another run is writing in out" in printed) == (2, True)
    with pytest.raises(InputError, match="another run"):
        paper(tiny, quick=True, out="out")
    first.kill()
    first.wait()
    assert cli("compare", "--agent", "gk", "--out", "out")[0] == 0


@pytest.mark.parametrize("slots", [30, 20], ids=["in place", "moved aside"])
def test_a_running_tensorboard_shows_the_latest_run_alone(run, tiny, slots):
    def shown(reader):
        return [event.tensor_proto.float_val[0] for event in reader.Reload().Tensors("running_mean_cost")]

    run("placement")
    running = EventAccumulator("out/tensorboard/mine")
    assert shown(running) == [0] * 30
    cost = run("cell", tiny.replace(slots=slots), fresh=True).episodes["cost"].mean()
    assert shown(running) == shown(EventAccumulator("out/tensorboard/mine"))
    assert (len(shown(running)), shown(running)[-1]) == (slots, pytest.approx(cost))
