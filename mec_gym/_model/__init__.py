"""The system model: the paper's equations, what they read, and the network that agents are told about."""
