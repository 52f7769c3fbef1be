"""`record`: an agent's episodes as a Minari data set, for offline RL and imitation."""

import copy
import importlib.util
import os
import pickle
import re
import shutil
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from numbers import Integral
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym._env import DRIFT_PLUS_PENALTY
from mec_gym._env import make_env as plain_env
from mec_gym._errors import InputError, InputWarning, warn_of
from mec_gym._game.game import OWN, Game, with_truth
from mec_gym._model.actions import whole_numbers
from mec_gym._scenario.settings import Scenario
from mec_gym._storage import file_errors
from mec_gym._version import __version__
from mec_gym.eval._episode.auto_v import search_v, wants_auto_v
from mec_gym.eval._episode.isolation import env_and_agent
from mec_gym.eval._episode.play import Env, EpisodeError, make_env, run_episode, without_input_warnings
from mec_gym.eval._plan.methods import AgentLike, Method, methods_of
from mec_gym.eval._plan.plan import isolation_here
from mec_gym.eval._run import seed_list
from mec_gym.eval._store.folder import locked, save_scenario
from mec_gym.wrappers._recoded_action import as_coded_nodes, is_marked, note_of

VERSION = 1  # of what the data set holds, beside Minari's own version of how
_SPARE_BYTES = 1 << 20  # for HDF5's own tables


def record(
    scenario: Scenario | str | os.PathLike[str] = "paper",
    *,
    agent: AgentLike,
    out: str | os.PathLike[str],
    seeds: int | Iterable[int] = 3,
    per_user: bool = False,
    nearest: int | None = None,
    reward: str = OWN,
) -> Any:
    """Play an agent's episodes, write them to `out/data`, and return the `minari.MinariDataset`.

    The infos hold each slot's `cost` and `latency`. Their first row is that of the reset, as Minari has it.

    Args:
        scenario: A name, a TOML file or a `Scenario`.
        agent: A spec or a class.
        out: The data set's folder, such as `expert-v0`. Minari finds it by name if it is in `MINARI_DATASETS_PATH`.
        seeds: N for the first N training seeds, from 2^31 on, or the seeds themselves.
        per_user: Write an episode for each user and seed, with the multi-agent game's observations and rewards.
        nearest: With `per_user`, as for `parallel_env`. A move to a node that is no choice is written as the choice
            fewest hops from it; the infos `node` and `exact` tell.
        reward: With `per_user`, as for `parallel_env`.
    """
    if missing := [name for name in ("minari", "h5py") if importlib.util.find_spec(name) is None]:
        raise InputError(f"recording needs {missing[0]}: pip install 'mec-gym[record]'")
    import minari

    scenario, folder, (method, *others) = Scenario.load(scenario), Path(out).expanduser().absolute(), methods_of(agent)
    if others:
        raise InputError("a data set holds one agent's episodes; record each agent into a folder of its own")
    if not per_user and (nearest is not None or reward != OWN):
        raise InputError("'nearest' and 'reward' are for a data set per user: give 'per_user' too")
    listed = [FIRST_TRAINING_SEED + seed if isinstance(seeds, Integral) else seed for seed in seed_list(seeds)]
    with closing(make_env(scenario)) as env, _partial_folder(folder) as partial:
        game = _game(scenario, reward, nearest) if per_user else None
        params, isolation = method.params, isolation_here(scenario, method)
        if wants_auto_v(params):  # once, for all the episodes
            chosen = search_v(method.source, params, scenario, isolation=isolation)
            if not chosen.within_budget:
                warnings.warn(chosen.shortfall(method.name), InputWarning, stacklevel=2)
            params = {**params, "V": chosen.V}
        with file_errors("write", folder):
            storage = _new_storage(partial, env, game, _dataset_id(folder), method.name)
        for seed in listed:
            with env_and_agent(scenario, method.source, params, isolation) as (own_env, built):
                log = _played(own_env, built, method, seed)
            for episode in [log.episode()] if game is None else _by_user(game, log.actions, seed):
                with file_errors("write", folder):
                    _check_room(partial / "main_data.hdf5", 2 * len(pickle.dumps(episode)) + _SPARE_BYTES)
                    storage.update_episodes([minari.data_collector.EpisodeBuffer(seed=seed, **episode)])
        with file_errors("write", folder):
            partial.rename(folder / "data")
            warn_of(save_scenario(scenario, folder))
    return minari.MinariDataset(folder / "data")


@contextmanager
def _partial_folder(folder: Path) -> Iterator[Path]:
    """Lock a data set's folder, and yield where to write until it is complete. A failure leaves nothing behind."""
    made = [path for path in (folder, *folder.parents) if not os.path.exists(path)]
    try:
        with locked(folder, "recording"):
            try:
                if taken := [path for name in ("data", "scenario.toml") if (path := folder / name).exists()]:
                    raise InputError(f"{taken[0]} exists already, and is never overwritten; choose another folder")
                for killed in folder.glob(".partial*"):
                    shutil.rmtree(killed, ignore_errors=True)
                yield folder / ".partial"
            finally:
                shutil.rmtree(folder / ".partial", ignore_errors=True)
                with suppress(OSError):
                    (folder / ".lock").unlink()
    except BaseException:
        for path in made:
            with suppress(OSError):  # it is not empty
                path.rmdir()
        raise


def _check_room(path: Path, size: int) -> None:
    """Raise `OSError` unless a file can grow by `size` bytes. HDF5 crashes the process when one of its writes fails."""
    with path.open("ab") as file:
        end = file.tell()
        file.write(bytes(size))
    os.truncate(path, end)


class _Log(gym.Wrapper[Any, Any, Any, Any]):
    """Keeps one episode, as it was before an agent could write into it."""

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        obs, info = self.env.reset(seed=seed, options=options)
        self.observations, self.infos = copy.deepcopy(([obs], [info]))
        self.actions: list[Any] = []
        self.outcomes: list[tuple[Any, bool, bool]] = []
        return obs, info

    def step(self, action: Any) -> Any:
        obs, reward, terminated, truncated, info = step = self.env.step(action)
        self.observations.append(copy.deepcopy(obs))
        self.actions.append(copy.deepcopy(action))
        self.infos.append(copy.deepcopy(info))
        self.outcomes.append((reward, terminated, truncated))
        return step

    def episode(self) -> dict[str, Any]:
        """Return the fields of Minari's `EpisodeBuffer`."""
        rewards, terminations, truncations = map(np.array, zip(*self.outcomes, strict=True))
        actions = _stacked(self.actions)
        if self.action_space.dtype is not None:
            actions = actions.astype(self.action_space.dtype)
        ends = {"rewards": rewards, "terminations": terminations, "truncations": truncations}
        return {"observations": _stacked(self.observations), "actions": actions, "infos": _numbers(self.infos), **ends}


def _played(env: Env, agent: Any, method: Method, seed: int) -> _Log:
    try:
        run_episode(log := _Log(env), agent, seed=seed)
    except EpisodeError as error:
        if error.bad_input:
            raise InputError(f"{method.name} failed on seed {seed}: {error}") from None
        raise
    if (note := note_of(env.action_space)) and any(map(is_marked, log.actions)):
        raise InputError(f"{method.name} chooses nodes, which are not actions of {note['wrapper']}; leave that out")
    return log


def _game(scenario: Scenario, reward: str, nearest: int | None) -> Game:
    with without_input_warnings():
        env = plain_env(with_truth(scenario, reward, DRIFT_PLUS_PENALTY))
    return Game(env, [env], reward=reward, objective=DRIFT_PLUS_PENALTY, nearest=nearest)


def _by_user(game: Game, actions: Sequence[Any], seed: int) -> Iterator[dict[str, Any]]:
    """Play the same actions in the game, and yield each user's part of it."""
    log, users, choices, nodes, exact = _Log(game), np.arange(game.network.users), [], [], []
    log.reset(seed=seed)
    for action in actions:
        obs = game._present()
        nodes.append(np.where(obs["active"], whole_numbers(action, "action"), obs["placement"]))
        choice, at = nodes[-1], game.network.node_cells(obs)
        if (candidates := game.users.candidates(obs)) is not None:  # the node itself, or else the nearest to it
            hops = game.network.hops[at[choice, None], at[candidates]]
            choice = np.where(candidates == choice[:, None], -1, hops).argmin(axis=1)
        choices.append(choice)
        exact.append(game.users.decode(obs, choice) == nodes[-1])
        log.step(as_coded_nodes(nodes[-1]))
    whole, chosen = log.episode(), np.array(choices)
    whole["infos"] |= _numbers([{}, *({"node": node, "exact": same} for node, same in zip(nodes, exact, strict=True))])
    if inexact := np.size(exact) - np.count_nonzero(exact):
        message = f"{inexact:,} moves on seed {seed} were to none of a user's choices; infos['exact'] marks them"
        warnings.warn(message, InputWarning, stacklevel=1)
    for user in users:
        own = {key: whole[key][:, user] for key in ("observations", "rewards")}
        infos = {key: value if isinstance(value, dict) else value[:, user] for key, value in whole["infos"].items()}
        yield {**whole, **own, "actions": chosen[:, user], "infos": infos}


def _stacked(rows: Sequence[Any]) -> Any:
    if isinstance(rows[0], Mapping):
        return {key: _stacked([row[key] for row in rows]) for key in rows[0]}
    return np.array(rows)


def _numbers(infos: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Stack the numbers that the last info holds. Where an info lacks one, as a reset's may, it is 0."""
    columns: dict[str, Any] = {}
    for key, last in infos[-1].items():
        if isinstance(last, Mapping):
            columns[key] = _numbers([info.get(key, {}) for info in infos])
        elif isinstance(last, int | float | np.generic | np.ndarray) and np.asarray(last).dtype.kind in "biuf":
            rows = [info.get(key, np.zeros_like(last)) for info in infos]
            if len(set(map(np.shape, rows))) == 1:
                columns[key] = np.array(rows)
    return columns


def _new_storage(path: Path, env: Env, game: Game | None, dataset_id: str, agent: str) -> Any:
    import minari
    from minari.dataset.minari_storage import MinariStorage

    if game is None:
        storage = MinariStorage.new(path, env.observation_space, env.action_space, env.spec, jpeg_encoding=False)
    else:
        storage = MinariStorage.new(path, game.user_space, gym.spaces.Discrete(game.users.choices))
    names = {"dataset_id": dataset_id, "algorithm_name": agent, "minari_version": minari.__version__}
    storage.update_metadata({**names, "requirements": [f"mec-gym>={__version__}"], "mec_gym_format": VERSION})
    return storage


def _dataset_id(folder: Path) -> str:
    """Return the way from Minari's store to the folder, which Minari requires as the id; outside a store, its name."""
    store = Path(os.environ.get("MINARI_DATASETS_PATH", "~/.minari/datasets")).expanduser().resolve()
    folder = Path(os.path.abspath(folder))
    typed = folder.relative_to(next((path for path in folder.parents if path.resolve() == store), folder.parent))
    name = re.sub(r"[^\w/-]", "-", typed.as_posix())
    name = re.sub(r"^(.)/(?!.*/)", r"\1-", name)  # a namespace has two letters or more
    name += "" if re.fullmatch(r".+-v\d+", name) else "-v0"
    if name != typed.as_posix():
        message = f"Minari cannot list a store that holds a folder named {typed.as_posix()!r}; rename it to {name!r}"
        warnings.warn(message, InputWarning, stacklevel=3)
    return name
