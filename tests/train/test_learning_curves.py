import numpy as np
import pandas as pd
import pytest

from mec_gym import InputError, Scenario, agents
from mec_gym.eval import make_agent, run_episode
from mec_gym.eval._episode.play import make_env
from mec_gym.train import learning_curves
from mec_gym.train._cli import main
from mec_gym.train._trainer import VALIDATION_SEED


def train(folder, *more):
    command = ["lookahead", "--scenario", "small", "--set", "slots=30", "--episodes", "4", "--out", folder, *more]
    assert main(command) == 0
    return folder


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return [train(tmp_path_factory.mktemp("run"), "--seed", seed) for seed in range(3)]


def test_the_last_point_is_the_saved_agents_mean_with_an_interval_across_runs(runs, tmp_path):
    assert main(["curves", *runs, "--out", tmp_path]) == 0
    table = pd.read_csv(tmp_path / "learning-curves.csv")
    assert table[["label", "samples", "runs"]].values.tolist() == [["lookahead", n, 3] for n in (0, 360, 720)]
    env = make_env(Scenario.load("small", slots=30))
    played = [*(agents.make(run, env) for run in runs), make_agent("best-response:V=auto", env)]
    *own, reference = (run_episode(env, agent, seed=VALIDATION_SEED).latency for agent in played)
    expected = [np.mean(own), 4.303 * np.std(own, ddof=1) / 3**0.5, reference]
    assert np.std(own) > 0
    assert table.iloc[-1][["latency", "latency_ci", "reference_latency"]].tolist() == pytest.approx(expected, rel=1e-3)
    assert (tmp_path / "learning-curves.pdf").read_bytes().startswith(b"%PDF")


def test_a_group_is_a_labelled_curve_that_starts_at_the_untrained_policy(runs, tmp_path, capsys):
    other = train(tmp_path / "other", "--episodes", "4", "--seed", "7")
    groups = [word for run in runs for word in ("--group", f"ours={run}")]
    assert main(["curves", other, *groups, "--out", tmp_path]) == 0
    first = pd.read_csv(tmp_path / "learning-curves.csv").groupby("label").first()
    assert first["runs"].to_dict() == {"lookahead": 1, "ours": 3}
    env = make_env(Scenario.load("small", slots=30))
    untrained = run_episode(env, agents.make("lookahead", env), seed=VALIDATION_SEED).latency
    assert first.loc["ours", ["samples", "latency"]].tolist() == pytest.approx([0, untrained])
    assert "Warning" not in capsys.readouterr().err


def test_runs_with_other_options_are_another_method(runs, tmp_path):
    table = learning_curves([*runs, runs[0], train(tmp_path, "--episodes", "2")])
    assert table.groupby("label", sort=False)["runs"].first().tolist() == [3, 1]
    with pytest.warns(UserWarning, match="mine: they differ in episodes"):
        assert set(learning_curves({"mine": [*runs, tmp_path]})["label"]) == {"mine"}


@pytest.mark.parametrize(
    ("more", "message"), [(["--set", "users=5"], "different scenarios"), (["--evaluations", "0"], "no evaluation")]
)
def test_runs_that_cannot_be_drawn_together_are_refused(runs, tmp_path, more, message):
    with pytest.raises(InputError, match=message):
        learning_curves([*runs, train(tmp_path, *more)])
