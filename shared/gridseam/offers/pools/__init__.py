"""Pools: customers' devices offered as a few schedules of their sum, of which any mean can be delivered."""
