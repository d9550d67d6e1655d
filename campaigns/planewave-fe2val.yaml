# Fe2VAl with screened exchange on up to 4 ARCHER2 nodes, where every rank needs every wavefunction.
machine: archer2
workload:
  solver: planewave
  input: inputs/fe2val.cell
knobs:
  nodes: [1, 2, 4]
  ranks_per_node: [8, 16, 32, 64, 128]
  threads: [1, 2, 4, 8, 16]
  kpoint_groups: [8, 16, 32]
  share: [shared, copied]
constraints: ['ranks_per_node * threads == 128']
baseline: {nodes: 1, ranks_per_node: 128, threads: 1, kpoint_groups: 32, share: copied}
production: {steps: 12, max_walltime: 24h}
budget: {runs: 30, cost: 10}
