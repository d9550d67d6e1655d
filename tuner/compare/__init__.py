"""`tune compare`: portability across machines, and slowdowns across time."""
