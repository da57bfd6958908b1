"""Feeders under the full AC power flow: their offers, dispatches and P-Q charts."""
