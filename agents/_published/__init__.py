"""Baselines from the literature. Each is one file on public names only, so that it can be copied and changed."""
