# Screened exchange in silicon on a laptop: ranks against threads, shared wavefunctions against copies.
workload:
  solver: planewave
  input: inputs/si2-sx.cell
knobs:
  ranks: [1, 2]
  threads: [1, 2]
  kpoint_groups: [1, 2]
  share: [shared, copied]
baseline: {ranks: 1, threads: 1, kpoint_groups: 1, share: copied}
production: {steps: 800}   # SCF cycles: a hundred structures like this one
budget: {runs: 20, time: 3m}
