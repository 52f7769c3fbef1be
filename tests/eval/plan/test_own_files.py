"""A researcher's files: each runs as itself, and an edit to any of them reaches the results."""

import sys
from pathlib import Path

import pytest

from mec_gym import InputError
from mec_gym.eval import compare

AGENT = """
import sys
from pathlib import Path
from mec_gym.agents import Agent
{top}

class A(Agent):
    def act(self, obs):
        {inside}
        return obs[KEY]
"""


@pytest.fixture(autouse=True)
def _forget_their_modules(tmp_path):
    yield
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)


def moves(scenario, *specs, jobs=1):
    results = compare(scenario, agents=specs, seeds=1, jobs=jobs, store="store")
    return [record.episode.cost > 0 for record in results.records]


def two_versions(**imports):
    for folder, key in ("v1", "placement"), ("v2", "cell"):
        write(f"{folder}/agent.py", AGENT.format(**{"top": "", "inside": "", **imports}))
        write(f"{folder}/policy.py", "from keys import KEY")
        write(f"{folder}/keys.py", f"KEY = {key!r}")


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_copy_of_a_folder_uses_its_own_modules(tiny, jobs):
    two_versions(top="from policy import KEY")
    assert moves(tiny, "v1/agent.py:A", "v2/agent.py:A", jobs=jobs) == [False, True]
    write("v2/keys.py", "KEY = 'placement'")
    assert moves(tiny, "v2/agent.py:A", jobs=jobs) == [False]


def test_a_clash_that_cannot_be_kept_apart_is_refused(tiny):
    two_versions(inside="from policy import KEY")
    with pytest.raises(InputError, match=r"v2/agent.py needs the module 'policy'.*v1"):
        moves(tiny, "v1/agent.py:A", "v2/agent.py:A")


def test_a_module_from_another_folder_is_in_the_key(tiny):
    top = "sys.path.insert(0, str(Path(__file__).parents[1]))\nfrom own_library.rule import KEY"
    write("experiment/agent.py", AGENT.format(top=top, inside=""))
    for key in "placement", "cell":
        write("own_library/rule.py", f"KEY = {key!r}")
        assert moves(tiny, "experiment/agent.py:A") == [key == "cell"]


def test_a_file_that_a_default_names_is_in_the_key(tiny):
    reader = "    def __init__(self, network, file='key.txt'):\n        self.key = Path(file).read_text()\n"
    write("mine.py", AGENT.format(top="", inside="KEY = self.key") + reader)
    for key in "placement", "cell":
        write("key.txt", key)
        assert moves(tiny, "mine.py:A") == [key == "cell"]


def test_a_module_that_a_script_imports_in_a_function_is_in_the_key(start):
    run = "print(compare('small', agents=[A], seeds=1, jobs=1, store='store').records[0].episode.cost > 0)"
    write("script.py", AGENT.format(top="from mec_gym.eval import compare", inside="from rule import KEY") + run)
    for key in "placement", "cell":
        write("rule.py", f"KEY = {key!r}")
        assert start("script.py").stdout.read().split()[-1] == str(key == "cell")
