"""Scenario files, and the description of one participant's model that they share with config files."""

from gridseam.clearing.refinement import Refinement as Refine
from gridseam.scenario.read import Scenario, read_scenario
from gridseam.scenario.spec import ModelSpec
from gridseam.scenario.study import Study

__all__ = ["ModelSpec", "Refine", "Scenario", "Study", "read_scenario"]
