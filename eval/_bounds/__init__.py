"""Yardsticks: proven lower bounds for an episode and for a slot, and a schedule that sees the future."""

from mec_gym.agents._exact.slot_bound import slot_bound
from mec_gym.eval._bounds.episode import EpisodeBound, check_boundable, episode_bound

__all__ = ["EpisodeBound", "check_boundable", "episode_bound", "slot_bound"]
