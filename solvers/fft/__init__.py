"""Applies a local potential to a block of bands: the inner loop of a plane-wave code."""
