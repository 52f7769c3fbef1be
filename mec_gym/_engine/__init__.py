"""What runs an episode: a scenario's resolved settings, its random draws, and the compiled step."""
