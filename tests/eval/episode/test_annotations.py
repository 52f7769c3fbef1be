"""From Python 3.14 on, an annotation may name what only a type checker imports."""

import sys
from functools import partial
from pathlib import Path

import pytest

from mec_gym import Scenario, agents
from mec_gym.eval import compare

pytestmark = pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")

SOURCE = """
from dataclasses import dataclass
from mec_gym.agents import Agent

class Annotated(Agent):
    share: float = 0.3

    def __init__(self, network: Network, count: Count = 1):
        super().__init__(network)

    def act(self, obs: Observation) -> NDArray:
        return obs["placement"]

@dataclass
class Data:
    network: Network
    count: int = 1

    def reset(self, seed=None): pass

    def act(self, obs): return obs["placement"]

def policy(obs: Observation): return obs["placement"]

def term(network: Network, obs, nodes): return 0.0 * nodes
"""


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_annotated_code_is_compared_as_objects_and_as_specs(tiny, jobs):
    Path("mine.py").write_text(SOURCE)
    exec(SOURCE, script := {"__name__": "__main__"})
    own = {"class": script["Annotated"], "dataclass": script["Data"], "spec": "mine.py:Annotated"}
    own["policy"] = partial(agents.PolicyAgent, policy=script["policy"])
    scenario = Scenario.load(tiny, delays=script["term"])
    results = compare(scenario, agents=own, seeds=1, jobs=jobs, store="store")
    assert (results.failures, len(results.records)) == ([], 4)
    assert script["Annotated"].__annotations__ == {"share": float}
    assert compare(scenario, agents=own, seeds=1, jobs=jobs, store="store").reused == 4
