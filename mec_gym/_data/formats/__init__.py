"""One file for each format. `readers.registry` lists them."""
