from ._bounds import EpisodeBound, episode_bound, slot_bound
from ._compare import compare, sweep
from ._episode.auto_v import AutoV, auto_v, make_agent
from ._episode.episode import Episode, latency_quantile
from ._episode.play import EpisodeError, run_episode
from ._generalisation import generalise
from ._paper.results import Claim, PaperResults
from ._paper.run import paper
from ._plan.methods import default_agents
from ._record import record
from ._report.run_page import write_report
from ._report.short_table import make_table
from ._report.table import ReportTable
from ._rerun import Rerun, rerun
from ._results.fairness import fairness
from ._results.paired import gains, paired_differences
from ._results.records import Failure, Record
from ._results.results import Results
from ._suite.results import SuiteResults
from ._suite.run import suite
from ._suite.verify import Verification, verify
from ._watch import watch

__all__ = [
    "AutoV",
    "Claim",
    "Episode",
    "EpisodeBound",
    "EpisodeError",
    "Failure",
    "PaperResults",
    "Record",
    "ReportTable",
    "Rerun",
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
    "make_table",
    "paired_differences",
    "paper",
    "record",
    "rerun",
    "run_episode",
    "slot_bound",
    "suite",
    "sweep",
    "verify",
    "watch",
    "write_report",
]
