# TiN with hydrogen (33 atoms, 8 k-points, 164 bands) on one or two ARCHER2 nodes.
machine: archer2
workload:
  solver: planewave
  input: inputs/tin33.cell
knobs:
  nodes: [1, 2]
  ranks_per_node: [32, 64, 128]
  threads: [1, 2, 4]
  kpoint_groups: [2, 4, 8]
  grid_shape: [auto, square, global]
  copy: [runs, loop]
  memory: [main, huge]
constraints: ['ranks_per_node * threads == 128']
baseline: {nodes: 1, ranks_per_node: 128, threads: 1, kpoint_groups: 8, grid_shape: global, copy: loop, memory: main}
production: {steps: 30}
budget: {runs: 40, cost: 2}
