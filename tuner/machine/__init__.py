"""Describes the machine that the runs get."""
