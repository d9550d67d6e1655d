# A 270-atom sapphire slab on up to 16 ARCHER2 nodes, where the FFT's transposes limit the scaling.
machine: archer2
workload:
  solver: planewave
  input: inputs/al2o3-slab.cell
knobs:
  nodes: [2, 4, 8, 16]
  ranks_per_node: [16, 32, 64, 128]
  threads: [1, 2, 4, 8]
  kpoint_groups: [1, 2]
  grid_shape: [square, global]
  placement: [sequential, packed]
  exchange: [blocking, overlap]
  reduce: [buffered, in-place, non-blocking]
constraints: ['ranks_per_node * threads == 128']
baseline:
  nodes: 4
  ranks_per_node: 128
  threads: 1
  kpoint_groups: 2
  grid_shape: global
  placement: sequential
  exchange: blocking
  reduce: buffered
production: {steps: 40, max_walltime: 1h}
budget: {runs: 40, cost: 30}
