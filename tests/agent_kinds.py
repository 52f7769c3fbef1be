"""The registered agents by what they promise. A new agent is held to all of it, unless it is listed here."""

from mec_gym import agents

FIXED_RULES = {"always-migrate", "never-migrate", "random", "gm", "fmec"}
SEE_ONLY_FEEDBACK = {"thompson", "recurrent-ppo"}
SCORE_NODES = [name for name in agents.names() if name not in FIXED_RULES | SEE_ONLY_FEEDBACK]
