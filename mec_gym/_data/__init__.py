"""From a user's files to nodes, streets and a trace in slots, all in metres."""
