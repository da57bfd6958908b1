"""The geometry that brings an offer down to two or three dimensions."""
