# The larger Xe-sized R-matrix case, with 8,743 blocks, on up to 240 ARCHER2 nodes.
machine: archer2   # with your budget code: {base: archer2, account: CODE}
workload:
  solver: rmatrix
  input: inputs/rmatrix-xenon-large.yaml
knobs:
  sectors: 1792
  inner_ranks: [1024, 2048, 3072, 5120, 8704]
  pes_per_sector: [1, 2, 3, 4, 6]
  outer_threads: [2, 4]
  balance: [tree, communication]
  exchange: [nonblocking, sendrecv]
# The report gave each sector four cores or more.
constraints: ['pes_per_sector * outer_threads >= 4', 'nodes <= 240']
baseline: {inner_ranks: 8704, pes_per_sector: 1, outer_threads: 4, balance: communication, exchange: sendrecv}
production: {steps: 44917, max_walltime: 24h}
budget: {runs: 30, cost: 200}
