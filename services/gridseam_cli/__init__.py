"""The gridseam command."""
