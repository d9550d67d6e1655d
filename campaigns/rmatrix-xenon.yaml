# A Xe-sized R-matrix case on ARCHER2: ranks or threads for the 15,753 channels of each outer sector?
machine: archer2   # with your budget code: {base: archer2, account: CODE}
workload:
  solver: rmatrix
  input: inputs/rmatrix-xenon.yaml
knobs:
  sectors: 384
  inner_ranks: [320, 640, 1536, 2688, 3712]
  pes_per_sector: [1, 2, 4, 8, 12]
  outer_threads: [1, 2, 4, 8]
  balance: [tree, work, communication]
  matvec: [fused, dgemm, zgemv]
  exchange: [nonblocking, sendrecv]
constraints: ['pes_per_sector * outer_threads in [8, 12, 16]']
baseline: {inner_ranks: 3712, pes_per_sector: 1, outer_threads: 8, balance: work, matvec: zgemv, exchange: sendrecv}
production: {steps: 7508, max_walltime: 24h}
budget: {runs: 40, cost: 60}
