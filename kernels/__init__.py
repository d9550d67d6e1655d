"""Fast building blocks for the solvers. Nothing here is public, and nothing here knows of its callers."""
