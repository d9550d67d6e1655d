"""The results folder and its append-only run log."""
