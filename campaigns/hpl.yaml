# HPL's block size and P×Q process grid, through a templated input file (Debian: hpcc, openmpi-bin).
name: hpl
workload:
  command: hpcc
  templates: [inputs/hpccinf.txt]
  options: {n: 1000}
  time: {pattern: '^HPL_time=(\S+)', file: hpccoutf.txt}
  check: {pattern: '^HPL_Xnorm1=(\S+)', file: hpccoutf.txt, rtol: 1e-5}   # the solution's norm
  timeout: 5m
knobs:
  ranks: [1, 2]
  p: [1, 2]
  nb: [32, 128]
derived:
  q: ranks // p
constraints: ['p * q == ranks']
baseline: {ranks: 1, p: 1, nb: 32}
production:
  options: {n: 4000}
  steps: 64   # HPL's work grows as n³; the other tests that hpcc runs are not forecast
search: {strategy: grid, repeats: 1}
