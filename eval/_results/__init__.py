"""From episodes to tables and warnings."""
