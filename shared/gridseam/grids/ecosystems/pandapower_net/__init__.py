"""pandapower nets, live or saved as JSON."""
