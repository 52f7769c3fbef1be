"""Where things are: the nodes' topology, the streets, and the routes along them."""
