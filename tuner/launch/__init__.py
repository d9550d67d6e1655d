"""Launchers: from a program and a layout to the command that starts its ranks."""
