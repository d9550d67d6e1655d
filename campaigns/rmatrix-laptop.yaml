# Hydrogen in a circular pulse on a laptop: the R-matrix solver chooses the knobs to try.
workload:
  solver: rmatrix
  input: inputs/rmatrix-hydrogen.yaml
production: {steps: 10000}
budget: {runs: 16, time: 3m}
