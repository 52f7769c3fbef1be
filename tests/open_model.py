"""The open model in plain NumPy, written from the settings alone, and random scenarios that mix all of it."""

import numpy as np
import reference

from mec_gym.constraints import Budget, Deadline
from mec_gym.state_variables import Backlog, Battery
from mec_gym.terms import Backhaul, Energy, ImageTransfer, Radio


def slow_odd_nodes(network, obs, nodes):
    return 40.0 * (nodes % 2) * obs["delay_factor"].astype(float)[:, None]


def random_settings(seed, grid=None, users=None, chance=0.6):
    """`reference.random_settings`, in which each feature of the open model is also on or off by chance."""
    settings, rng = reference.random_settings(seed, grid, users), np.random.default_rng([seed, 1])
    users, edge = settings["users"], settings["grid"][0] * settings["grid"][1]
    if rng.random() < chance:
        settings |= {"cloud_delay": rng.uniform(0, 200), "cloud_capacity": 90.0, "cloud_hops": int(rng.integers(1, 4))}
    room = rng.multinomial(users // 2 if "cloud_delay" in settings else users + 1, np.ones(edge) / edge)
    energy = Energy(rng.uniform(1, 4, edge + ("cloud_delay" in settings)), joules_per_move=300)
    features = [
        {"delays": [Radio(mhz=5), Backhaul(mbit_per_s=20), ImageTransfer(megabytes=900), slow_odd_nodes]},
        {"constraints": {"energy": Budget(energy, 900 * users), "late": Deadline(rng.uniform(50, 300), 0.1)}},
        {"sharing": str(rng.choice(["sqrt", "proportional"]))},
        {"max_services": room},
        {"cost_weight": rng.uniform(0, 30)},
        {"request_seconds": 200.0},
    ]
    for feature in features:
        settings |= feature if rng.random() < chance else {}
    settings |= {"budget": np.inf, "initial_queue": 0} if rng.random() < 0.3 else {}
    battery = Battery(harvest=400, size=9000, reserve=6000, seconds=70, start_share=0.8, start_hour=5.8)
    for feature in {"carriers": rng.integers(-1, users, edge)}, {"state_variables": [Backlog(), battery]}:
        settings |= feature if rng.random() < chance else {}
    return settings


def node_cells(settings, obs):
    at = np.arange(len(obs["capacity"]))
    for node, user in enumerate(settings.get("carriers", ())):
        at[node] = node if user < 0 else obs["cell"][user]
    return at


def next_state_variables(settings, obs, action):
    if "state_variables" not in settings:
        return {}
    capacity, work = obs["capacity"].astype(float), np.zeros(len(obs["capacity"]))
    for user in np.flatnonzero(obs["active"]):
        work[action[user]] += float(obs["demand"][user])
    sun = np.pi * max(np.sin(np.pi * (5.8 + (obs["slot"][0] + 0.5) / 12 - 6) / 12), 0)
    return {
        "backlog": np.maximum(obs["backlog"] + work - capacity * settings.get("request_seconds", 300), 0),
        "charge": np.clip(obs["charge"] + 400 * sun - np.minimum(obs["charge"] / 6000, 1) * work, 0, 9000),
    }


def table(settings, name, per_hop, base, to_cloud):
    edge = np.arange(settings["grid"][0] * settings["grid"][1])
    hops = reference.hops(settings, edge[:, None], edge)
    whole = np.full((len(edge) + 1,) * 2, float(to_cloud))
    whole[:-1, :-1], whole[-1, -1] = settings.get(name, (per_hop * hops + base) * (hops > 0)), 0
    return whole


def limits(settings):
    return np.append(settings.get("max_services", [np.inf] * np.prod(settings["grid"])), np.inf)


def played(settings, obs, action):
    """The action once moves into overfull nodes have been refused."""
    action, active, limit = action.copy(), obs["active"] == 1, limits(settings)
    while len(over := np.flatnonzero(np.bincount(action[active], minlength=len(limit)) > limit)):
        user = np.flatnonzero(active & (action == over[0]) & (obs["placement"] != over[0]))[-1]
        action[user] = obs["placement"][user]
    return action


def next_placement(settings, placement, was_active, seen, obs):
    """`placement` is that after the action, or None at a reset; `obs` is the next slot's."""
    active, limit = obs["active"] == 1, limits(settings)
    hops = table(settings, "", 1, 0, 1e9)[:, np.append(node_cells(settings, obs)[: len(limit) - 1], -1)]
    first = hops[obs["cell"]].argmin(axis=1)
    placement = np.where(active & ~seen, first, first if placement is None else placement)
    services = np.bincount(placement[active & was_active], minlength=len(limit))
    for user in np.flatnonzero(active & ~was_active):
        if services[placement[user]] >= limit[placement[user]]:
            placement[user] = np.where(services < limit, hops[obs["cell"][user]], np.inf).argmin()
        services[placement[user]] += 1
    return placement


def slot(settings, obs, wanted, mean_active):
    """Everything that a step reports, and what each user adds to the cost and to each usage."""
    users, columns = settings["users"], settings["grid"][0]
    demand, delay_factor, cost_factor, capacity, x, y = (
        obs[key].astype(float) for key in ("demand", "delay_factor", "cost_factor", "capacity", "x", "y")
    )
    active, cell, before, action = obs["active"] == 1, obs["cell"], obs["placement"], played(settings, obs, wanted)
    weights, size, data = (settings.get(key, np.ones(users)) for key in ("weights", "service_size", "data"))
    bandwidth, cloud_hops = settings.get("bandwidth", np.ones(len(capacity))), settings.get("cloud_hops", 0)
    here, there = node_cells(settings, obs)[before], node_cells(settings, obs)[action]

    weights = weights * demand ** {"equal": 0, "sqrt": 0.5, "proportional": 1}[settings.get("sharing", "equal")]
    load = np.bincount(action[active], weights[active], minlength=len(capacity))
    compute = demand * load[action] / np.where(weights > 0, weights * capacity[action], np.inf)
    comm = table(settings, "delay_table", 36, 0, settings.get("cloud_delay", 0))[cell, there] * delay_factor
    comm += settings.get("gamma", 0) * data / np.append(bandwidth, bandwidth.mean())[action]
    comm += settings.get("migration_delay", 0) * size * table(settings, "", 1, 0, cloud_hops)[here, there]
    if "delays" in settings:
        bits, hertz = demand * 1e9 / 2640, 5e6 / np.maximum((active & (cell[:, None] == cell)).sum(axis=1), 1)
        km = np.maximum(np.hypot(x - 500 * (cell % columns + 0.5), y - 500 * (cell // columns + 0.5)), 10) / 1000
        snr_db = 23 - (128.1 + 37.6 * np.log10(km)) - (-174 + 10 * np.log10(hertz))
        comm += bits / (hertz * np.log2(1 + 10 ** (snr_db / 10))) + bits / 20e6 * (there != cell)
        comm += size * 900 * 8 / 500 * (action != before) + 40 * (action % 2) * delay_factor
    if "state_variables" in settings:
        comm += obs["backlog"][action] / capacity[action] + 70 * (1 - np.minimum(obs["charge"][action] / 6000, 1))
    latency = active * (compute + comm)
    one_move = np.where(here == there, 0.5, table(settings, "cost_table", 1, 0.5, cloud_hops + 0.5)[here, there])
    costs = active * (action != before) * one_move * size * cost_factor

    V, budget, queue, present = settings["V"], settings["budget"], obs["queue"][0], max(active.sum(), 1)
    penalty = V * (latency.sum() + settings.get("cost_weight", 0) * costs.sum())
    penalty += queue * (costs.sum() - budget) if budget < np.inf else 0
    found = {"user_excess": np.zeros((0, users))}
    if "constraints" in settings:
        energy, late = settings["constraints"].values()
        joules = active * (
            demand * np.array(energy.usage.joules_per_gigacycle)[action] + 300 * size * (action != before)
        )
        misses = latency > late.seconds
        excess = np.array([(joules.sum() / energy.limit - 1) * mean_active, misses.sum() / 0.1 - active.sum()])
        penalty += obs["queues"] @ excess
        found = {
            "usage": {"energy": joules.sum(), "late": misses.sum()},
            "queues": np.maximum(obs["queues"] + excess, 0),
            "user_excess": np.array([joules / energy.limit * mean_active, misses / 0.1]),
        }
    if "max_services" in settings:
        found["refused"] = (action != wanted).sum()
    return found | {
        "latency": latency.sum() / present,
        "compute_delay": (active * compute).sum() / present,
        "comm_delay": (active * comm).sum() / present,
        "user_latency": latency,
        "cost": costs.sum(),
        "migrations": (active & (action != before)).sum(),
        "queue": max(queue + costs.sum() - budget, 0),
        "drift_plus_penalty": penalty,
        "reward": -penalty / (V * users),
        "user_cost": costs,
    }
