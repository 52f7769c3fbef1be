"""`lookahead` and `fair`: movement states, their transitions, the values planned on them, and the agents."""
