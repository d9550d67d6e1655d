# Hydrogen in a circular pulse on a laptop: the R-matrix solver chooses the knobs to try.
workload:
  solver: rmatrix
  input: inputs/rmatrix-hydrogen.yaml
production: {steps: 145000}   # time steps: a thousand pulses like this one
budget: {runs: 24, time: 3m}
