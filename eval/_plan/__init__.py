"""From what is asked to a list of jobs, each with the key of its result."""
