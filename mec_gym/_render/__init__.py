"""Pictures of an episode, for `render()` and `mec-eval watch`. Imported only once something is to be drawn."""
