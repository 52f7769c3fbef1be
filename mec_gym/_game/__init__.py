"""The multi-agent game, in which each user places its own service."""
