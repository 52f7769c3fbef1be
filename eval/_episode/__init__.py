"""Plays and records one agent's episode."""
