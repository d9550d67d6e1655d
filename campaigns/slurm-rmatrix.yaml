# The R-matrix solver's two regions on ARCHER2, by the RMT procedure, with trials in the short queue.
machine:
  base: archer2
  # account: CODE
  # libmpi: the path of the site's libmpi.so.12
  qos: short
  max_nodes: 32
  max_time: 20m
  max_jobs: 4
workload:
  solver: rmatrix
  input: inputs/rmatrix-hydrogen.yaml
knobs:
  inner_ranks: [1, 2, 4, 7, 14, 28]
  inner_threads: [1, 2, 4]
  pes_per_sector: [1, 2, 4]
search: {strategy: rmt}
production: {steps: 10000}
budget: {cost: 2}   # node-hours, which ARCHER2 calls CU
