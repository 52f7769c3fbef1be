"""From what is asked to a list of tasks, each with the key of its result."""
