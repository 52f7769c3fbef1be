"""Seeded cities that are small enough to enumerate, in each variant of the general model."""

import itertools

import gymnasium as gym
import numpy as np

from mec_gym.constraints import Budget, Deadline
from mec_gym.terms import Backhaul, ImageTransfer, Radio


class Jumps:
    """Users who are anywhere in each slot, and absent with some chance."""

    def __init__(self, absence=0.0):
        self.absence = absence

    def reset(self, network, rng):
        self.rng, self.area = rng, network.area

    def fill(self, block):
        west, south, east, north = self.area
        block.x = self.rng.uniform(west, east, block.x.shape)
        block.y = self.rng.uniform(south, north, block.y.shape)
        block.active = self.rng.random(block.active.shape) >= self.absence


class Picks:
    """Demand or capacity that is one of a few values in each slot."""

    def __init__(self, name, values):
        self.name, self.values = name, values

    def reset(self, network, rng):
        self.rng = rng

    def fill(self, block):
        setattr(block, self.name, self.rng.choice(self.values, getattr(block, self.name).shape))


def _table(rng, nodes, high, free_diagonal):
    table = rng.uniform(0, high, (nodes, nodes)) * (rng.random((nodes, nodes)) > 0.15)
    return table * (1 - free_diagonal * np.eye(nodes))


_SINGLE_VARIANTS = {
    "paper": lambda rng, users, nodes: {},
    "absences": lambda rng, users, nodes: {"movement": Jumps(0.35)},
    "outages": lambda rng, users, nodes: {"capacity": Picks("capacity", [1e-6, 10, 25, 25, 60])},
    "uneven demand": lambda rng, users, nodes: {"demand": Picks("demand", [0, 5, 600, 3000])},
    "weights": lambda rng, users, nodes: {"weights": rng.uniform(0.3, 3, users)},
    "transmission": lambda rng, users, nodes: {
        "gamma": 20,
        "data": rng.uniform(0, 2, users),
        "bandwidth": rng.uniform(0.5, 2, nodes),
    },
    "migration delay": lambda rng, users, nodes: {"migration_delay": 15, "service_size": rng.uniform(0, 2, users)},
    "tables": lambda rng, users, nodes: {
        "delay_table": _table(rng, nodes, 90, False),
        "cost_table": _table(rng, nodes, 4, True),
    },
    "sites": lambda rng, users, nodes: {"sites": rng.uniform(0, 2000, (nodes, 2))},
}
VARIANTS = _SINGLE_VARIANTS | {
    "all at once": lambda *sizes: {
        key: value for variant in _SINGLE_VARIANTS.values() for key, value in variant(*sizes).items()
    }
}


def tiny_city(variant, seed, *, users, nodes, slots=4, **settings):
    """An environment whose nodes stand in a row, unless the variant has sites."""
    varied = VARIANTS[variant](np.random.default_rng(seed), users, nodes)
    layout = {} if "sites" in varied else {"grid": (nodes, 1)}
    settings = {"movement": Jumps(), **layout, **varied, **settings}
    return gym.make("mec_gym:MECPlacement-v0", users=users, slots=slots, **settings)


def tiny_slot(variant, seed, *, users, nodes, **settings):
    """A network, and an observation with a random placement and a price Q / V of up to 40 s."""
    env, rng = tiny_city(variant, seed, users=users, nodes=nodes, **settings), np.random.default_rng(seed)
    obs, _ = env.reset(seed=seed)
    queue = np.array([env.network.V * rng.uniform(0, 40)])
    return env.network, {**obs, "placement": rng.integers(nodes, size=users), "queue": queue}


def all_actions(network):
    return np.array(list(itertools.product(range(network.nodes), repeat=network.users)))


def objective(network, obs, actions):
    """U = V x sum(T) + Q x E, by the environment's own equations."""
    outcome = network.evaluate(obs, actions)
    return network.V * outcome.user_latency.sum(axis=-1) + obs["queue"][0] * outcome.cost


def far_from_node_zero(network, obs, nodes):
    return 25.0 * nodes


def _limits(users, nodes):
    return [-(-users // nodes) + (node == 1) for node in range(nodes)]


_OPEN_VARIANTS = {
    "terms": lambda users, nodes: {"delays": [Radio(mhz=2), Backhaul(mbit_per_s=10), ImageTransfer(megabytes=900)]},
    "cloud": lambda users, nodes: {"cloud_delay": 20, "cloud_hops": 1, "cloud_capacity": 30},
    "cost_weight": lambda users, nodes: {"cost_weight": 9},
    "limits": lambda users, nodes: {"max_services": _limits(users, nodes)},
    "sqrt": lambda users, nodes: {"sharing": "sqrt"},
    "proportional": lambda users, nodes: {"sharing": "proportional"},
    "own term": lambda users, nodes: {"delays": [far_from_node_zero]},
    "energy": lambda users, nodes: {"constraints": {"energy": Budget(far_from_node_zero, 20 * users)}},
    "carriers": lambda users, nodes: {"carriers": [-1 if node == 1 else node % users for node in range(nodes)]},
    "deadline": lambda users, nodes: {"constraints": {"late": Deadline(60, 0.2)}},
}
OPEN_FEATURES = [*_OPEN_VARIANTS, "terms+cloud+cost_weight+limits+sqrt", "terms+cloud+cost_weight+limits+energy"]
OPEN_FEATURES += ["carriers+terms+cloud+limits"]


def open_settings(features, users, nodes):
    """The settings for features of the open model, joined by +."""
    return {key: value for name in features.split("+") for key, value in _OPEN_VARIANTS[name](users, nodes).items()}
