# Nodes and threads under a wall-time limit, on a modelled table of a hybrid code; nothing is run.
workload:
  replay: inputs/modelled-scaling.csv   # modelled, with start-up and step times
production: {steps: 2000, max_walltime: 12h}
