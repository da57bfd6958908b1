"""The page of an agent, for its own operator, under /console."""
