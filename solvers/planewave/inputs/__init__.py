"""Reads and checks `.cell`, `.param` and pseudopotential files. Needs only the standard library."""
