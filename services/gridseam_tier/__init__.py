"""A middle tier: a coordinator for its feeders, joined to an agent for the level above."""
