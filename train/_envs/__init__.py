"""Environments in the form that Stable-Baselines3 takes."""

from mec_gym.agents._user_view.env import UserVectorEnv as UserVectorEnv
