# Copies, instruction sets and memory tiers on one core: the choices of the CASTEP KNL report.
workload:
  solver: fft
  options: {grid: 96, bands: 8, steps: 8}
knobs:
  ranks: [1]
  copy: [loop, vector, concurrent, simd, runs]
  isa: [baseline, avx, avx2, avx512]     # those that this CPU lacks are ruled out
  memory: [main, huge, hbm, staged]      # likewise; --dry-run says why
baseline: {ranks: 1, copy: loop, isa: baseline, memory: main}
production: {steps: 100000, options: {steps: 100000}}   # the forecast, and job.sh
budget: {runs: 40}
