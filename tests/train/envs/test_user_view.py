import gymnasium as gym
import numpy as np
import pytest

from mec_gym import FIRST_TRAINING_SEED, InputError, Scenario
from mec_gym.agents import UserViewAgent
from mec_gym.agents._user_view.features import UserFeatures, WeightedFeatures
from mec_gym.eval import run_episode
from mec_gym.wrappers import NearestNodesAction

pytest.importorskip("stable_baselines3")

from mec_gym.train import UserView

GENERAL = Scenario(
    users=6,
    grid=(3, 2),
    slots=5,
    weights=[1, 2, 3, 1, 2, 0.5],
    service_size=[1, 2, 1, 0.5, 1, 1],
    capacity=[20, 25, 30, 35, 25, 15],
    gamma=3,
    bandwidth=[1, 2, 3, 4, 5, 6],
    migration_delay=4,
)


def myopic(rows):
    return UserView.split(rows)[1][:, :3].sum(axis=1).argmin(axis=1)


class Myopic(WeightedFeatures):
    def coefficients(self, own):
        return np.tile(np.float32([-1, -1, -1, 0, 0, 0, 0, 0, 0]), (len(own), 1))


class Dearer(gym.Wrapper):
    def step(self, action):
        *rest, info = self.env.step(action)
        return *rest, {**info, "cost": 2 * info["cost"]}


def begun(scenario, policy=None, **options):
    """A view, its first rows, and a plain environment on the same episode with its first observation."""
    view, env = UserView(scenario, **options), gym.make("MECPlacement-v0", scenario=scenario)
    view.policy = policy
    view.seed(3)
    return view, view.reset(), env, env.reset(seed=FIRST_TRAINING_SEED + 3)[0]


def candidates_of(network, obs):
    nearest = network.nearest(network.nodes)[obs["cell"]]
    return np.array([[here, *near[near != here]] for here, near in zip(obs["placement"], nearest, strict=True)])


def test_a_change_of_one_users_pick_changes_its_reward_as_it_changes_the_slots_total():
    others = np.array([0, 3, 1, 0, 5, 2])
    rewards, totals = [], []
    for pick in range(6):
        view, _, env, obs = begun(GENERAL)
        network, picks = env.unwrapped.network, np.where(np.arange(6) == 1, pick, others)
        tail, head = network.links.T
        price_over_unit = 1 / (network.cost_table[tail, head].mean() * network.service_size.mean())
        unit = 36 + network.mean_demand / 25
        rewards.append(view.step(picks)[1][1])
        outcome = network.evaluate(obs, candidates_of(network, obs)[np.arange(6), picks])
        assert view.last_slot()["latency"] == pytest.approx(outcome.latency)
        totals.append(outcome.user_latency.sum() / unit + price_over_unit * outcome.cost)
    assert np.ptp(totals) > 1
    np.testing.assert_allclose(np.diff(rewards), -np.diff(totals), atol=1e-4)


@pytest.mark.filterwarnings("ignore:all the positions")
def test_users_who_plan_in_turn_do_not_rush_to_the_same_node():
    crowd = Scenario(trace=np.full((3, 40, 2), 750.0), grid=(3, 3), area=(0, 0, 1500, 1500))
    latency = {}
    for policy in (None, myopic):
        view, rows, _, _ = begun(crowd, policy)
        view.step(myopic(rows))
        latency[policy] = view.last_slot()["latency"]
    assert latency[myopic] < 0.4 * latency[None]


@pytest.mark.parametrize("policy", [myopic, Myopic()], ids=["any function", "compiled"])
@pytest.mark.parametrize("seed", range(3))
def test_myopic_users_replan_until_no_single_move_lowers_the_slots_total(policy, seed):
    env = gym.make("MECPlacement-v0", scenario=GENERAL)
    network, (obs, _) = env.unwrapped.network, env.reset(seed=seed)
    rows = UserFeatures(network, 1, 6)
    rows.begin(obs, np.array([3.0]), np.zeros((1, 0)))
    rows.plan_in_turn(policy, 50)
    action = rows.plan[0]
    changed = [np.where(np.arange(6) == user, node, action) for user in range(6) for node in range(6)]
    outcome = network.evaluate(obs, [action, *changed])
    totals = outcome.user_latency.sum(axis=1) + 3.0 * outcome.cost
    assert (action != obs["placement"]).any()
    assert totals[0] <= totals.min() + 1e-3


def test_a_cost_that_a_wrapper_raises_is_steered_to_the_budget():
    scenario = Scenario(users=30, grid=(4, 3), slots=300, budget=10, wrappers=[Dearer])
    env = gym.make("MECPlacement-v0", scenario=scenario)
    assert 8 < run_episode(env, UserViewAgent(env.unwrapped.network, Myopic()), seed=0).cost < 10.5
    view, rows, _, _ = begun(scenario, Myopic())
    view.step(Myopic()(rows))
    assert view.last_slot()["planned_cost"] == pytest.approx(view.last_slot()["cost"])


def test_exploring_does_not_raise_the_price():
    planned, exploring = begun(Scenario.load("small"), myopic), begun(Scenario.load("small"), myopic)
    planned[0].step(myopic(planned[1]))
    exploring[0].step(np.full(6, 5))
    assert exploring[0].last_slot()["cost"] > planned[0].last_slot()["cost"]
    assert exploring[0].prices == pytest.approx(planned[0].prices)


def test_the_agent_meets_the_rows_that_training_met_and_acts_as_planned():
    seen = {"view": [], "agent": []}

    def noting(name):
        return lambda rows: seen[name].append(rows.copy()) or myopic(rows)

    scenario = Scenario(users=30, grid=(4, 3), slots=9, budget=1000)
    view, rows, env, obs = begun(scenario, noting("view"))
    latency = env.step(UserViewAgent(env.unwrapped.network, noting("agent")).act(obs))[4]["latency"]
    np.testing.assert_equal(seen["agent"], seen["view"])
    view.step(myopic(rows))
    assert view.last_slot()["latency"] == pytest.approx(latency)


def test_step_length_and_heading_come_from_the_positions_seen():
    x = 250.0 + np.arange(4)[:, None] * np.array([500, 0])
    trace = np.stack([x, np.full_like(x, 250.0)], axis=-1)
    env = gym.make("MECPlacement-v0", trace=trace, grid=(5, 1), area=(0, 0, 2500, 500))
    seen = []
    agent = UserViewAgent(env.unwrapped.network, lambda rows: seen.append(rows) or np.zeros(len(rows), int))
    obs, _ = env.reset(seed=0)
    for _ in range(3):
        obs, *_ = env.step(agent.act(obs))
    own, terms = UserView.split(seen[-1])
    parked, moving = own[:, UserView.OWN_STATE.index("pace")].argsort()
    assert own[moving, UserView.OWN_STATE.index("straightness")] == pytest.approx(1)
    ahead = terms[:, UserView.TERMS.index("delay_ahead")]
    assert (ahead[moving].argmin(), ahead[parked].argmin()) == (3, 0)  # the candidates are nodes 0, 2, 1, 3, 4


def test_an_absent_user_has_a_row_of_zeros_and_no_reward():
    trace = np.random.default_rng(0).uniform(0, 1000, (30, 4, 2))
    trace[5:25, 2] = np.nan
    view, rows, _, _ = begun(Scenario(trace=trace, grid=(2, 2)), myopic)
    absences = 0
    for _ in range(40):
        absent = rows[:, 0] == 0
        assert not rows[absent].any()
        rows, rewards, _, _ = view.step(np.ones(4, int))
        assert not rewards[absent].any()
        absences += absent.sum()
    assert absences > 0


def test_scenarios_of_different_sizes_end_their_own_episodes():
    view = UserView([Scenario.load("small", slots=2), Scenario.load("small", users=4, slots=3)], cities=2)
    view.reset()
    steps = [view.step(np.ones(20, int)) for _ in range(3)]
    assert [done.tolist() for _, _, done, _ in steps[1:]] == [[True] * 12 + [False] * 8, [False] * 12 + [True] * 8]
    rows, _, _, infos = steps[1]
    assert all(view.observation_space.contains(row) for row in (*rows, infos[11]["terminal_observation"]))
    assert infos[11]["TimeLimit.truncated"]
    assert not np.array_equal(infos[11]["terminal_observation"], rows[11])


@pytest.mark.parametrize(("pick", "rises"), [(0, False), (4, True)])
def test_the_price_is_steered_by_what_the_users_spend(pick, rises):
    view = UserView("small")
    view.reset()
    for _ in range(5):
        view.step(np.full(6, pick))
    assert view.prices[0] != 1
    assert (view.prices[0] > 1) == rises


def test_latency_that_a_wrapper_adds_reaches_the_users_reward():
    class Slow(gym.Wrapper):
        def step(self, action):
            *rest, info = self.env.step(action)
            return *rest, {**info, "user_latency": info["user_latency"] + 100 * (np.arange(6) == 2)}

    plain, slow = (begun(Scenario.load("small", wrappers=w))[0].step(np.zeros(6, int))[1] for w in ([], [Slow]))
    assert np.flatnonzero(plain - slow > 1e-4).tolist() == [2]


@pytest.mark.parametrize(
    ("wrapper", "message"),
    [(NearestNodesAction, "change the action"), (gym.wrappers.FlattenObservation, "reads 'cell'")],
)
def test_a_wrapper_that_the_view_cannot_see_through_is_named(wrapper, message):
    with pytest.raises(InputError, match=message) as caught:
        UserView("small", wrappers=[wrapper])
    assert wrapper.__name__ in str(caught.value)


@pytest.mark.parametrize("picks", [[0] * 5, [6] * 6, [-1] * 6, [0.5] * 6])
def test_bad_picks_are_refused(picks):
    view, _, env, obs = begun(Scenario.load("small"))
    with pytest.raises(InputError, match="6 whole numbers from 0 to 5"):
        view.step(np.array(picks))
    with pytest.raises(InputError, match="the policy's choice"):
        UserViewAgent(env.unwrapped.network, lambda rows: picks).act(obs)
