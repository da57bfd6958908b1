"""Offers and ties to setpoints, prices and a lower bound."""

from gridseam.clearing.result import Clearing, Shortfall
from gridseam.clearing.round import clear, solve_jointly

__all__ = ["Clearing", "Shortfall", "clear", "solve_jointly"]
