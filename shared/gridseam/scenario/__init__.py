"""Scenario files, and the description of one participant's model that they share with config files."""

from gridseam.scenario.file import Refine
from gridseam.scenario.read import Scenario, read_scenario
from gridseam.scenario.spec import ModelSpec

__all__ = ["ModelSpec", "Refine", "Scenario", "read_scenario"]
