"""Coordinated grid dispatch in one round."""
