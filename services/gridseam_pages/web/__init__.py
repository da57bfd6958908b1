"""Serving pages behind a sign-in."""
