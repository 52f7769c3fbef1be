"""The harness: every agent on the same episodes, judged by latency at the same budget."""

if __name__ != "mec_gym.eval":  # a second copy under another name would spoil numba's cache
    raise ImportError("this folder is imported as mec_gym.eval, after installing the project")

from mec_gym.eval._bounds import EpisodeBound, episode_bound, slot_bound
from mec_gym.eval._compare import compare, sweep
from mec_gym.eval._episode.auto_v import AutoV, auto_v, make_agent
from mec_gym.eval._episode.episode import Episode, latency_quantile
from mec_gym.eval._episode.play import EpisodeError, run_episode
from mec_gym.eval._generalisation import generalise
from mec_gym.eval._paper import paper
from mec_gym.eval._paper.results import Claim, PaperResults
from mec_gym.eval._plan.methods import default_agents
from mec_gym.eval._record import record
from mec_gym.eval._report import fairness, paired_differences, write_report
from mec_gym.eval._results.gains import gains
from mec_gym.eval._results.records import Failure, Record
from mec_gym.eval._results.results import Results
from mec_gym.eval._suite.results import SuiteResults
from mec_gym.eval._suite.run import suite
from mec_gym.eval._suite.verify import Verification, verify
from mec_gym.eval._watch import watch

__all__ = [
    "AutoV",
    "Claim",
    "Episode",
    "EpisodeBound",
    "EpisodeError",
    "Failure",
    "PaperResults",
    "Record",
    "Results",
    "SuiteResults",
    "Verification",
    "auto_v",
    "compare",
    "default_agents",
    "episode_bound",
    "fairness",
    "gains",
    "generalise",
    "latency_quantile",
    "make_agent",
    "paired_differences",
    "paper",
    "record",
    "run_episode",
    "slot_bound",
    "suite",
    "sweep",
    "verify",
    "watch",
    "write_report",
]
