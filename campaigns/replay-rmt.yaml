# The RMT procedure, decision by decision, on a modelled table of a two-region code; nothing is run.
workload:
  replay: inputs/modelled-rmt.csv   # modelled, with 3% noise: seconds for 100 steps
  regions: {blocks: 2500, sectors: 1280}
baseline: {inner_ranks: 2560, pes_per_sector: 1}   # one task per block
production: {steps: 5000}
search: {strategy: rmt}
