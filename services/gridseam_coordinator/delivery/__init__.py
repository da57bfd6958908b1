"""Pushing setpoints to the agents that listen for them."""
