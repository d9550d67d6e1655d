# The least energy for a TiN cell on ARCHER2: nodes, threads and clock frequency.
machine:
  base: archer2
  # account: CODE
  # libmpi: the path of the site's libmpi.so.12
workload:
  solver: planewave
  input: inputs/tin33.cell
knobs:
  nodes: [1, 2]
  threads: [1, 2, 4]
  cpu_freq: [1500000, 2000000, 2250000]   # kHz
baseline: {nodes: 1, threads: 1, cpu_freq: 2000000}
objective: energy
production: {steps: 30, max_walltime: 1h}
budget: {cost: 5}   # node-hours
