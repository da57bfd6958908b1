"""A model to an offer, an offer back into a program, and the local dispatch."""
