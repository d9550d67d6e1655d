"""Chooses the next run. Sees configurations and measurements, and nothing of how they are made."""
