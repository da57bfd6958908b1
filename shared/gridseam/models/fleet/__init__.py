"""Customers' devices of every kind as one fleet, and the schedules that each can follow."""
