"""Agents: the paper's controllers and baselines, this project's own, and what it takes to write another."""

if __name__ != "mec_gym.agents":  # a second copy under another name would spoil numba's cache
    raise ImportError("this folder is imported as mec_gym.agents, after installing the project")

from mec_gym._solver.best_response import best_response
from mec_gym.agents._agent import Agent
from mec_gym.agents._budget_price import BudgetPrice, Pacing
from mec_gym.agents._loading.registry import make, names
from mec_gym.agents._policies.per_user import PerUserAgent
from mec_gym.agents._policies.policy_agent import PolicyAgent
from mec_gym.agents._user_view.agent import UserViewAgent

__all__ = [
    "Agent",
    "BudgetPrice",
    "Pacing",
    "PerUserAgent",
    "PolicyAgent",
    "UserViewAgent",
    "best_response",
    "make",
    "names",
]
