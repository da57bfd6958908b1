"""The coordinator service: network, rounds, clearing and delivery."""
