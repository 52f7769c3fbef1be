"""`adaptive`, and the three things that it learns beside what `lookahead` does."""
