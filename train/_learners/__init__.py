"""The learners that `mec-train` has as commands."""
