"""Offers for periods that storage or ramp limits tie together. docs/days.md explains the method."""
