"""The messages that the coordinator and the agents exchange, as version 1 of the wire format."""
