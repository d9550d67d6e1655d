# LAMMPS over nodes and neighbour skin on any Slurm cluster, from a login node or inside an allocation.
machine:
  base: slurm
  # partition: NAME
  # account: CODE
  # modules: [lammps]
workload:
  command: lmp -in in.lj -var skin {skin} -log none
  files: [inputs/in.lj]
  time: {pattern: 'Loop time of (\S+)'}
  check: {pattern: '^ +200 +(\S+)', rtol: 1e-6}
  timeout: 2m
knobs:
  nodes: [1, 2]
  ranks_per_node: [2, 4]
  skin: [0.3, 0.6]
baseline: {nodes: 1, ranks_per_node: 2, skin: 0.3}
production: {steps: 1, max_walltime: 1h}   # in.lj is the production run too
budget: {runs: 14, cost: 0.5}              # node-hours
