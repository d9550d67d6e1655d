"""Executors: who grants the nodes, and how a run is watched to its end."""
