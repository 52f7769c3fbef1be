"""From a policy, which is a plain function, to an agent."""
