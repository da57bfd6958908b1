"""What the coordinator and the agent both need in order to serve HTTP."""
