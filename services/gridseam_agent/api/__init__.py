"""The agent's HTTP interface: pushes from the coordinator, and the routes of its own operator."""
