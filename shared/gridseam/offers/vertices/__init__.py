"""The offer as vertices and half-spaces."""
