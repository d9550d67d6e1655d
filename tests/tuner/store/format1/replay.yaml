workload: {replay: table.csv}
baseline: {nodes: 1, threads: 1}
production: {steps: 100000}
