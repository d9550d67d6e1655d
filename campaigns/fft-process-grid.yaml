# Process grids, placement and balance on 2 to 8 ARCHER2 nodes: the choices of the CASTEP process-grid report.
machine: archer2
workload:
  solver: fft
  options: {grid: 256, bands: 128, steps: 6}
knobs:
  nodes: [2, 4, 8]
  ranks_per_node: [16, 32, 64, 128]
  threads: [1, 2, 4, 8]
  smt: [1, 2]
  grid_shape: [global, square]
  placement: [sequential, odd_even, packed, packed_rows]
  balance: [round_robin, kk, multifit]
  exchange: [shared, blocking, overlap]
  batch: [1, 4, 16]
constraints:
  - ranks_per_node * threads == 128 * smt
  - grid_shape != 'global' or placement == 'sequential'
baseline:
  {nodes: 8, ranks_per_node: 128, threads: 1, smt: 1, grid_shape: global, placement: sequential,
   balance: round_robin, exchange: blocking, batch: 1}
production: {steps: 100000, options: {steps: 100000}}   # the forecast, and job.sh
budget: {runs: 60, cost: 3}
