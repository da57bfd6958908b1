"""Clearing, in a child process, so that it never holds up the API."""
