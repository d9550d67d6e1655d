"""Everything that a person reads. The files are a pure function of the run log."""
