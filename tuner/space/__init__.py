"""The feasible configurations."""
