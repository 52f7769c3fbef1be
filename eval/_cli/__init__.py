"""The command `mec-eval`."""
