"""`tune bench`. The measuring is done by children: `solvers.bench`, and the solvers themselves."""
