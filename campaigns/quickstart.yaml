# Ranks, threads and batching for the built-in FFT solver, in under a minute on a laptop.
name: quickstart
workload:
  solver: fft
  options: {grid: 64, bands: 16, steps: 8}
knobs:
  ranks: [1, 2]
  threads: [1, 2]
  batch: [4, 16]
baseline: {ranks: 1, threads: 1, batch: 4}   # what you would have run without tuning
production: {steps: 100000, options: {steps: 100000}}   # the forecast, and job.sh
budget: {runs: 16}
search: {repeats: 2}
