"""Scenarios: their settings, their names and their TOML files. Pickles from the first release find the class here."""

from mec_gym._scenario.settings import Scenario

__all__ = ["Scenario"]
