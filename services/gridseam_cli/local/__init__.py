"""A whole network as real services on this machine, for `run` and `demo`."""
