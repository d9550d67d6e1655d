# An F⁻-sized R-matrix case on ARCHER2: how many inner ranks, and how many ranks to an outer sector?
machine: archer2   # with your budget code: {base: archer2, account: CODE}
workload:
  solver: rmatrix
  input: inputs/rmatrix-fluoride.yaml
knobs:
  sectors: 1280
  inner_ranks: [128, 256, 384, 640, 1280, 2560, 3840]
  pes_per_sector: [1, 2, 3, 4, 5]
  balance: [tree, work, communication]
  matvec: [fused, dgemm, zgemv]
  exchange: [nonblocking, sendrecv]
# RMT before the report: a rank to every block, and one to every sector.
baseline: {inner_ranks: 2560, pes_per_sector: 1, balance: work, matvec: zgemv, exchange: sendrecv}
production: {steps: 23519, max_walltime: 24h}
budget: {runs: 40, cost: 30}
