"""Runs the search against a table of measurements, in place of a machine."""
