"""Complete MPI programs. Their command lines and `solvers.declaration` are public; the rest is not."""
