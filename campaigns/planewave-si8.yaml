# Eight silicon atoms on a laptop: the solver chooses the knobs to try.
workload:
  solver: planewave
  input: inputs/si8.cell
production: {steps: 8000}   # SCF cycles: a thousand structures like this one
budget: {runs: 24, time: 3m}
