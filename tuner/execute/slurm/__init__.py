"""Trials on a Slurm cluster: batch jobs from a login node, or steps inside an allocation."""
