"""From a name, a spec or a saved file to an agent."""
