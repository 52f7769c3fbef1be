"""Terms and constraints from a researcher's file, however they are given: in the key, and on every worker."""

import re
import runpy
import sys
from pathlib import Path

import pytest

from mec_gym import InputError, Scenario
from mec_gym.constraints import Budget, Deadline
from mec_gym.eval import compare, paper, watch
from mec_gym.eval._plan.keys import InputReader
from mec_gym.terms import Energy

TERMS = """
import numpy as np
from mec_gym.constraints import Budget
from level import LEVEL

def flat(network, obs, nodes, times=1.0):
    return np.full(nodes.shape, times * LEVEL)

class Flat:
    def __call__(self, network, obs, nodes):
        return flat(network, obs, nodes)

def limited(limit=1e4):
    return Budget(flat, limit)
"""
BUDGET = "mec_gym.constraints:Budget"
TOML = f"""
users = 8
grid = [3, 2]
slots = 3
[constraints.mine]
class = "{BUDGET}"
usage = "terms.py:flat"
limit = 1e4
"""
OTHER_SETTINGS = {"cloud_delay": 50, "max_services": 4, "budget": "inf", "cost_weight": 1, "sharing": "sqrt"}
WAYS = {
    "a function's spec": lambda: {"delays": "terms.py:flat:times=1"},
    "a class's spec": lambda: {"delays": ["terms.py:Flat"]},
    "a module's spec": lambda: {"delays": "terms:flat"},
    "an object": lambda: {"delays": runpy.run_path("terms.py")["Flat"]()},
    "a spec in a budget": lambda: {"constraints": {"mine": Budget("terms.py:flat", 1e4)}},
    "an object in a budget": lambda: {"constraints": {"mine": Budget(runpy.run_path("terms.py")["flat"], 1e4)}},
    "a budget's spec": lambda: {"constraints": {"mine": "terms.py:limited"}},
    "toml": lambda: {"constraints": Scenario.load("scenario.toml").constraints},
}


def forget_modules():
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(Path.cwd())):
            del sys.modules[name]


@pytest.fixture(autouse=True)
def _terms(_in_a_researchers_folder, monkeypatch):
    monkeypatch.setattr("mec_gym.eval._execute.runner.imported_before_edit", lambda files: False)  # see `edit`
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    sys.path.append(str(Path.cwd()))
    for name, text in {"terms.py": TERMS, "level.py": "LEVEL = 1000.0", "scenario.toml": TOML}.items():
        Path(name).write_text(text)
    yield
    forget_modules()


def edit(name, old, new):
    """Edit a file, and forget it as a new process would have."""
    Path(name).write_text(Path(name).read_text().replace(old, new))
    forget_modules()


def level_of(episode):
    usage = episode.curves.get("usage.mine")
    return round(episode.comm_delay if usage is None else usage.mean() / episode.users, -3)


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_to_a_terms_file_or_to_what_it_imports_renews_the_episode(tiny, way):
    def run():
        results = compare(tiny.replace(slots=3, **WAYS[way]()), agents="never-migrate", seeds=1, jobs=1, store="store")
        return results.reused, level_of(results.records[0].episode)

    assert run() == (0, 1000)
    forget_modules()
    assert run() == (1, 1000)
    edit("terms.py", "times * LEVEL", "2 * times * LEVEL")
    assert run() == (0, 2000)
    edit("level.py", "1000", "2000")
    assert run() == (0, 4000)


@pytest.mark.slow
def test_every_way_reaches_a_worker(tiny):
    given = [way() for way in WAYS.values()]
    delays = [term for each in given for term in tiny.replace(**each).delays]
    constraints = {
        f"c{index}": each["constraints"]["mine"] for index, each in enumerate(given) if "constraints" in each
    }
    scenario = tiny.replace(slots=3, delays=delays, constraints=constraints)
    [record] = compare(scenario, agents="research.py:Follow", seeds=1, jobs=2).records
    assert round(record.episode.comm_delay, -3) == 4000
    assert [record.episode.curves[f"usage.{name}"].mean() for name in constraints] == [8000] * 4


def test_set_gives_terms_and_constraints(cli, read_rows):
    budget = f'constraints={{"mine": {{"class": "{BUDGET}", "usage": "terms.py:flat", "limit": 1e4}}}}'
    for usage in "8000.0", "16000.0":
        status, printed = cli(
            "compare", "--agent", "gm", "--set", "delays=terms.py:Flat", "--set", budget, "--out", "o"
        )
        assert (status, read_rows("o")[0]["usage.mine"]) == (0, usage), printed
        edit("terms.py", "times * LEVEL", "2 * times * LEVEL")


def test_the_order_of_constraints_is_in_the_key_and_what_a_term_has_cached_is_not(tiny):
    def digest(*names):
        return InputReader().scenario(tiny.replace(constraints={name: given[name] for name in names})).digest

    given = {"energy": Budget(Energy(), 1e4), "late": Deadline(100, 0.1)}
    before = digest("energy", "late")
    compare(tiny.replace(constraints=given), agents="never-migrate", seeds=1, jobs=1)
    assert digest("energy", "late") == before != digest("late", "energy")


def test_a_file_that_a_parameter_names_by_a_spec_is_in_the_key():
    before = InputReader().agent("gk", {"policy": "terms.py:flat"}, ())
    edit("level.py", "1000", "2000")
    assert InputReader().agent("gk", {"policy": "terms.py:flat"}, ()).digest != before.digest


@pytest.mark.parametrize("out", ["replay.html", "replay.png"])
def test_watch_shows_the_open_model(tiny, out):
    scenario = tiny.replace(delays="terms.py:flat", constraints={"mine": "terms.py:limited"}, **OTHER_SETTINGS)
    written = watch(scenario, agents=["always-migrate", "random"], out=out).read_bytes()
    assert written.startswith(b"\x89PNG") or not re.search(rb"Infinity|NaN|\binf\b", written)


def test_paper_refuses_a_scenario_without_a_budget_by_name(tiny):
    with pytest.raises(InputError, match="a finite budget"):
        paper(tiny.replace(**OTHER_SETTINGS), quick=True)
