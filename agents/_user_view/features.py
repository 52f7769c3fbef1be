"""From a batch of observations to a row of features for each user, and from the users' picks to an action."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from mec_gym._errors import InputError
from mec_gym._model.actions import node_indexes
from mec_gym._model.equations import refuse_moves
from mec_gym._model.features import EDITED_TABLES, GENERAL_MODEL
from mec_gym._model.network import Network
from mec_gym._model.state import Observation, Slot, each_env
from mec_gym._model.term_values import sum_of_terms
from mec_gym._numba.jit import kernel
from mec_gym._numba.tuples import row
from mec_gym._setting_types import Count, checked
from mec_gym.agents._budget_price import hop_metres, hop_scales
from mec_gym.agents._policies.policy_agent import takes
from mec_gym.agents._user_view import candidates as kernels
from mec_gym.agents._user_view.candidates import CANDIDATE_FEATURES, LIMIT, Plans
from mec_gym.constraints import Deadline

FeatureRows = NDArray[np.float32]
Policy = Callable[..., ArrayLike]

# Saved models hold these names. "pace" is the recent mean length of a step, and "crowd" the users in the cell.
OWN = ("active", "pace", "last_step", "straightness", "outwardness", "remoteness", "crowd", "price")
CANDIDATES = 25  # on a grid, as many as lie within three hops
PASSES = 8
_SUPPORTED = GENERAL_MODEL | EDITED_TABLES | {"user_weight", "carriers"}
_STRIDE = 7919  # a prime
_MOST_QUERIES = 10  # in a pass; whoever is still passed over keeps its plan

# Where a user might soon be, in multiples of its last displacement (1j is a left turn): a fan per "delay_" feature.
_FANS = np.array([[-0.5, 0.2 + 0.7j, 0.2 - 0.7j], [1.0, 0.7 + 0.6j, 0.7 - 0.6j], [2.5, 1.6 + 1.4j, 1.6 - 1.4j]])
_STEP_MEMORY = 5  # slots; short, since a walker may get on a bus
_NODE_MEMORY = 30


def split(rows: Any) -> tuple[Any, Any]:
    """Return the (rows, own state) and the (rows, features, candidates) of a 2-D array or tensor."""
    return rows[:, : len(OWN)], rows[:, len(OWN) :].reshape(
        len(rows), len(CANDIDATE_FEATURES), (rows.shape[1] - len(OWN)) // len(CANDIDATE_FEATURES)
    )


def in_this_slot(features: Any) -> Any:
    """Return congestion + comm_delay + priced_cost, of (rows, features, ...)."""
    return features[:, kernels.CONGESTION] + features[:, kernels.COMM_DELAY] + features[:, kernels.PRICED_COST]


def row_space(candidates: int) -> spaces.Box:
    """Return the space of one user's row."""
    return spaces.Box(-LIMIT, LIMIT, (len(OWN) + len(CANDIDATE_FEATURES) * candidates,), np.float32)


def open_candidates(rows: FeatureRows) -> NDArray[np.bool_]:
    """Return (rows, candidates): those that are neither full nor down, or all if there is no such node."""
    masks = split(rows)[1][:, kernels.CONGESTION] < LIMIT
    return np.asarray(masks | ~masks.any(axis=1, keepdims=True))


def checked_actions(actions: Any, space: Any, count: int, what: str) -> NDArray[Any]:
    """Return `count` actions of a `Discrete` space, or of a `Box`, to whose ends they are clipped."""
    is_box = isinstance(space, spaces.Box)
    with suppress(TypeError, ValueError):
        if not is_box:
            return node_indexes(actions, int(space.n), what, (count,))
        array = np.asarray(actions, np.float32, order="C")
        if array.shape == (count, *space.shape) and not np.isnan(array).any():
            return np.asarray(array.clip(space.low[0], space.high[0]))
    kind = f"rows of {space.shape[0]} numbers, none NaN" if is_box else f"whole numbers from 0 to {space.n - 1}"
    given = np.array2string(np.asarray(actions, dtype=object), threshold=6)
    raise InputError(f"{what} should be {count} {kind}, one for each observation; got {given}")


class WeightedFeatures(ABC):
    """A policy that picks the candidate with the highest weighted sum of features. It is run in compiled code."""

    @abstractmethod
    def coefficients(self, own: FeatureRows) -> NDArray[np.float32]:
        """Return the (rows, features) weights for these own states."""

    def __call__(self, rows: FeatureRows) -> NDArray[np.int64]:
        own, by_candidate = split(rows)
        return np.asarray(np.einsum("nt,ntc->nc", self.coefficients(own), by_candidate).argmax(axis=1))


class UserFeatures:
    """A row is the user's `OWN` state, then each of `CANDIDATE_FEATURES` for every candidate; 0 for an absent user.

    Attributes:
        width: Candidates for each user.
        unit: Seconds in one unit of a feature: the delay of a typical hop, plus that of one more user on a node.
        usual_price: The price at which a typical move of one hop costs one unit.
        obs: The present slot's observation, as it was given.
        rows: (envs, users, numbers in a row), new for each slot.
        table: The same with one row after another.
        candidates: (envs, users, width) nodes.
    """

    def __init__(self, network: Network, num_envs: int, candidates: int, first_user: int = 0) -> None:
        network._require("the per-user view, on which ppo and UserViewAgent play,", _SUPPORTED)
        self.network, self.num_envs, self._first_user = network, num_envs, first_user
        self.width: int = min(checked("candidates", candidates, Count), network.nodes)
        self._nearest, self._hop_metres = _nearest(network, self.width), hop_metres(network, 1e3)
        hop, self._choices = hop_scales(network), spaces.Discrete(self.width)
        self.unit, self.usual_price = hop.gain, hop.gain / hop.cost
        constraints = list(enumerate(network.constraints.values()))
        self._deadlines = {index: each.seconds for index, each in constraints if isinstance(each, Deadline)}
        self._usages = {index: each.usage for index, each in constraints if not isinstance(each, Deadline)}
        self._sizes, self._mean_weight = (
            network.service_size / (network.service_size.mean() or 1),
            network.weights.mean(),
        )
        self.reset()

    def reset(self) -> None:
        """Forget the past."""
        self._history = History(self.network, self.num_envs)

    def begin(self, obs: Observation, price: NDArray[np.float64], usage_prices: NDArray[np.float64]) -> None:
        """Take in a slot. Every user's plan is to stay.

        Args:
            obs: An observation, or a batch of them.
            price: By environment: seconds per unit of migration cost.
            usage_prices: (envs, constraints): seconds per unit of usage.
        """
        network, history, slots = self.network, self._history, self.network._shapes.slots(obs)
        by_user = slots.cell.shape
        history.update(slots, np.asarray(obs["x"], np.float64) + 1j * np.asarray(obs["y"], np.float64))
        fans = np.empty((*by_user, *_FANS.shape), np.int32)
        points = (history.position.reshape(-1, 1) + history.step.reshape(-1, 1) * _FANS.ravel()).astype(np.complex64)
        if not np.isfinite(history.position).all():
            raise InputError("positions should be finite")
        network._topology.locate(points.real.flatten(), points.imag.flatten(), fans.ravel())
        share = history.users_in_cell / np.maximum(history.users_in_cell.sum(axis=1, keepdims=True), 1e-9)
        appeal = np.sqrt(history.users_in_cell + 0.01)  # people go where people have been
        remoteness = share @ network.delay_table
        usual_congestion = 2 * network.mean_demand * history.load / (self._mean_weight * slots.capacity)

        self.rows = np.zeros((*by_user, len(OWN) + len(CANDIDATE_FEATURES) * self.width), np.float32)
        self.obs, self.table = obs, self.rows.reshape(-1, self.rows.shape[2])
        self.candidates = np.empty((*by_user, self.width), np.int64)
        past, prices = (history.step, history.step_before, history.mean_step), np.outer(price, self._sizes)
        ahead, scales = fans[:, :, 1, 0], (self._hop_metres, self.unit)
        _write_own_state(slots, past, ahead, share, remoteness, prices / self.usual_price, *scales, self.rows)
        self._slots, self._present = slots, np.flatnonzero(slots.active)
        self._plans = plans = Plans(
            candidates=self.candidates,
            stay_is_near=np.empty(by_user, np.bool_),
            features=self.rows[..., len(OWN) :].reshape(*by_user, len(CANDIDATE_FEATURES), self.width),
            plan=np.empty(by_user, np.int64),
            load=np.empty(slots.capacity.shape),
            work=np.empty(slots.capacity.shape),
            services=np.empty(slots.capacity.shape, np.int64),
            term_delay=np.zeros((*by_user, self.width)),
            deadline=np.array([*self._deadlines.values()], np.float64),
            penalty=np.ascontiguousarray(usage_prices[:, [*self._deadlines]]),
        )
        model, nearest = (
            network._model,
            self._nearest if network.carriers is None else _nearest(network, self.width, obs),
        )
        kernels.write_fixed_features(
            model, slots, nearest, fans, appeal, usual_congestion, remoteness, price, self.unit, plans
        )
        kernels.set_plan(model, slots, slots.placement, plans)
        if network.delays or self._usages:
            for env, (_, own) in enumerate(each_env(obs)):
                self._add_scenario_terms(env, own, usage_prices[env])

    def _add_scenario_terms(self, env: int, obs: Observation, usage_prices: NDArray[np.float64]) -> None:
        """Add `delays` to comm_delay, and priced usages to priced_cost, each less its least value for the user."""
        network, plans, active = self.network, self._plans, self._slots.active[env, :, None] != 0
        nodes, factors = plans.candidates[env], usage_prices[[*self._usages]].tolist()
        plans.term_delay[env] = np.where(active, sum_of_terms(network.delays, network, obs, nodes), 0.0)
        priced = np.where(active, sum_of_terms([*self._usages.values()], network, obs, nodes, factors), 0.0)
        for feature, seconds in ((kernels.COMM_DELAY, plans.term_delay[env]), (kernels.PRICED_COST, priced)):
            avoidable = (seconds - seconds.min(axis=1, keepdims=True)) / self.unit
            plans.features[env, :, feature] = np.minimum(plans.features[env, :, feature] + avoidable, LIMIT)

    def plan_in_turn(self, policy: Policy, passes: int) -> None:
        """Let the users revise their plans in turn, until a pass changes nothing or `passes` have been made."""
        table, order = self.table, self._order()
        if isinstance(policy, WeightedFeatures):
            own, by_candidate = split(table)
            weights = policy.coefficients(own)
            others = np.einsum(
                "nt,ntc->nc", weights[:, kernels.CONGESTION + 1 :], by_candidate[:, kernels.CONGESTION + 1 :]
            )
            model = self.network._model
            one_pass = partial(kernels.take_turns, model, self._slots, self.unit, order, weights, others, self._plans)
        else:
            one_pass = partial(self._ask_all, policy, table, order)
        for _ in range(passes):
            if not one_pass():
                break

    def respond(self, values: NDArray[np.float32], passes: int) -> None:
        """Move each user in turn to the candidate that is cheapest in this slot, with its row of `values` added."""
        features = split(self.table)[1]
        costs = features[:, kernels.COMM_DELAY] + features[:, kernels.PRICED_COST] + values
        kernels.respond(self.network._model, self._slots, self.unit, self._order(), costs, passes, self._plans)

    def _order(self) -> NDArray[np.int64]:
        first = self._history.slots_seen * _STRIDE % self.network.users % max(len(self._present), 1)
        return np.concatenate([self._present[first:], self._present[:first]])  # nobody is always the first to choose

    def _ask_all(self, policy: Policy, table: FeatureRows, order: NDArray[np.int64]) -> bool:
        """Make a pass with few calls of the policy, and say if any plan changed.

        All are asked at once. One whose answer the users before it have made out of date is asked again, so that
        they do not all rush to the same node.
        """
        model, asked, before = self.network._model, order.copy(), self.plan.copy()
        told = takes(policy, "users")
        for _ in range(_MOST_QUERIES):
            if not len(asked):
                break
            kernels.write_congestion(model, self._slots, self.unit, asked, self._plans)
            answer = policy(table[asked], users=self._first_user + asked) if told else policy(table[asked])
            picks = checked_actions(answer, self._choices, len(asked), "the policy's choice")
            seen = self._plans.load.copy()
            asked = asked[: kernels.revise_plan(model, self._slots, asked, picks, seen, self._plans)]
        return not np.array_equal(before, self.plan)

    def refresh(self) -> None:
        """Bring every row up to date with the plans."""
        kernels.write_congestion(self.network._model, self._slots, self.unit, self._present, self._plans)

    def adopt(self, picks: NDArray[np.int64]) -> None:
        """Make the (envs, users) candidates in `picks` the plans, but for the moves that would overfill a node."""
        nodes = np.take_along_axis(self._plans.candidates, picks[..., None], axis=2)[..., 0]
        for env in range(self.num_envs if self.network.max_services is not None else 0):
            refuse_moves(self.network._model, row(self._slots, env), nodes[env])
        kernels.set_plan(self.network._model, self._slots, nodes, self._plans)

    @property
    def plan(self) -> NDArray[np.int64]:
        """(envs, users): the node that each service is meant to go to."""
        return self._plans.plan

    def score(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return each user's latency and migration cost under the plans."""
        played = self.network._play_without_terms(self._slots, self.plan)
        latency, cost = played.user_latency, played.user_cost
        if self.network.delays:
            latency += np.take_along_axis(self._plans.term_delay, self.picks()[..., None], axis=2)[..., 0]
        return latency, cost

    def rewards(self, surprise: NDArray[np.float64]) -> NDArray[np.float32]:
        """Return minus what each plan adds to the slot's total latency and priced cost, as the rows have it, in units.

        `surprise` is by how many seconds each user's latency turned out longer than in `score`.
        """
        if np.isnan(surprise).any():
            raise InputError("a wrapper made info['user_latency'] NaN")
        burden = in_this_slot(split(self.table)[1][np.arange(len(self.table)), :, self.picks().ravel()])
        return np.asarray(np.clip(-(burden + surprise.ravel() / self.unit), -LIMIT, LIMIT), np.float32)

    def picks(self) -> NDArray[np.intp]:
        """Return (envs, users): which of its candidates each plan is."""
        return np.asarray((self.candidates == self.plan[..., None]).argmax(axis=2))


@kernel(_nrt=False)
def _write_own_state(
    slots: Slot,
    past: tuple[NDArray[Any], ...],
    ahead: NDArray[np.int32],
    share: NDArray[np.float64],
    remoteness: NDArray[np.float64],
    prices: NDArray[np.float64],
    hop: float,
    unit: float,
    rows: FeatureRows,
) -> None:
    """Write `OWN`. `ahead` is the cell one more step on, and `share` that of the users who are usually in each cell."""
    step, step_before, mean_step = past
    for env in range(len(rows)):
        typical_remoteness = typical_share = 0.0
        for cell in range(share.shape[1]):
            typical_remoteness += share[env, cell] * remoteness[env, cell]
            typical_share += share[env, cell] ** 2
        for k in range(rows.shape[1]):
            cell, own = slots.cell[env, k], rows[env, k]
            turn, remote = step[env, k] * step_before[env, k].conjugate(), remoteness[env, cell]
            own[0] = 1.0
            own[1] = 2 * np.log1p(mean_step[env, k] / hop) - 1
            own[2] = 2 * np.log1p(abs(step[env, k]) / hop) - 1
            own[3] = turn.real / (abs(turn) + 1e-9)
            own[4] = np.tanh(2 * (remoteness[env, ahead[env, k]] - remote) / unit)
            own[5] = np.tanh(2 * (remote / (typical_remoteness + 1e-9) - 1))
            own[6] = np.tanh(share[env, cell] / (typical_share + 1e-9) - 1)
            own[7] = np.log(min(max(prices[env, k], 0.2), 5.0))
            for column in range(len(OWN)):
                own[column] *= slots.active[env, k]


def _nearest(network: Network, width: int, obs: Observation | None = None) -> NDArray[np.int64]:
    """Return (envs, cells, width) nodes. A cloud is put where it stays a candidate when the present node is added."""
    nearest = network.nearest(width, obs).reshape(-1, network.nodes, width)
    if network.cloud is not None and 2 < width < network.nodes:
        lacking = (nearest[..., :-1] != network.cloud).all(axis=-1)
        nearest[lacking, -1], nearest[lacking, -2] = nearest[lacking, -2], network.cloud
    return nearest


class History:
    """Running means for a batch of environments. A position or a displacement is the complex number x + iy, in metres.

    Attributes:
        slots_seen: How many slots it has taken in.
        position: By environment and user.
        step: The last displacement; 0 unless the user was present before and after it.
        step_before: The one before that.
        mean_step: The recent mean length of a displacement.
        users_in_cell: By environment and node: the recent mean number of users in its cell.
        load: The recent mean weight of the services on it.
    """

    def __init__(self, network: Network, num_envs: int) -> None:
        by_user, by_node = (num_envs, network.users), (num_envs, network.nodes)
        self._weights, self._first_node = network.weights, np.arange(num_envs)[:, None] * network.nodes
        self._active, self._steps_seen, self.slots_seen = np.zeros(by_user, np.bool_), np.zeros(by_user), 0
        self.position = self.step = self.step_before = np.zeros(by_user, np.complex128)
        self.mean_step = np.zeros(by_user)
        self.users_in_cell, self.load = np.zeros(by_node), np.zeros(by_node)

    def update(self, slots: Slot, position: NDArray[np.complex128]) -> None:
        """Take in the next slot."""
        active = slots.active != 0
        both = active & self._active
        self.step_before, self.step = self.step, (position - self.position) * both
        self.position, self._active = position, active
        self._steps_seen += both
        self.mean_step += both * (np.abs(self.step) - self.mean_step) / self._steps_seen.clip(1, _STEP_MEMORY)
        self.slots_seen += 1
        rate = 1 / min(self.slots_seen, _NODE_MEMORY)
        self.users_in_cell += rate * (self._sum_by_node(slots.cell, active) - self.users_in_cell)
        self.load += rate * (self._sum_by_node(slots.placement, active * self._weights) - self.load)

    def _sum_by_node(self, nodes: NDArray[np.int64], values: NDArray[np.generic]) -> NDArray[np.float64]:
        sums = np.bincount((nodes + self._first_node).ravel(), values.ravel(), self.load.size)
        return np.asarray(sums, np.float64).reshape(self.load.shape)
