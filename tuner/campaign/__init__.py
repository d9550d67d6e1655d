"""Reads a campaign file and checks everything that can be checked before a run."""
