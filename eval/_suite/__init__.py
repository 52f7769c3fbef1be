"""The benchmark suite: frozen tasks, one score, and a way to check it."""
