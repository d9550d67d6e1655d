# The Fortran code RMT on ARCHER2, from a run folder: add rmt.x and your atomic data to it.
machine: archer2   # with your budget code: {base: archer2, account: CODE}
workload:
  code: rmt
  input: inputs/rmt-run   # input.conf gives the sectors, the baseline and the production run's length
budget: {cost: 20}
