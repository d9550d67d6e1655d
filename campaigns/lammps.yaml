# LAMMPS over ranks and neighbour skin, with an energy check (Debian: lammps, openmpi-bin).
name: lammps
workload:
  command: lmp -in in.lj -var skin {skin} -log none
  files: [inputs/in.lj]
  time: {pattern: 'Loop time of (\S+)'}
  check: {pattern: '^ +200 +(\S+)', rtol: 1e-6}   # the total energy after the last step
  timeout: 60s
knobs:
  ranks: [1, 2]
  skin: [0.05, 0.3, 0.6, 1.5]
baseline: {ranks: 1, skin: 0.3}
production: {steps: 1000}   # a thousand runs like this one, of which job.sh makes one
search: {strategy: grid, repeats: 2}
