"""Example campaigns and their inputs, which `tune init` copies out."""
