"""Speed only: rules out most nodes before Algorithms 2 and 3 compare them. A reader of those can skip this folder."""
