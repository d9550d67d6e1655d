"""Turns a configuration into a command and its files."""
