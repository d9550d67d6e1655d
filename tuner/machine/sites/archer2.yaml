# ARCHER2, the UK's HPE Cray EX. Figures are from its user guide; not tried on the machine.
# Add your budget code with:  machine: {base: archer2, account: CODE}
scheduler: slurm
cores_per_node: 128
threads_per_core: 2
numa_regions: 8
memory_per_node_gb: 256
charge: nodes              # 1 CU is one node-hour

partition: standard
qos: standard              # `short` starts sooner, with max_nodes: 32, max_time: 20m and max_jobs: 4
max_nodes: 1024
max_time: 24h
max_jobs: 16
poll: 60s                  # the site asks for no more than one query a minute
production: {qos: standard, max_time: 24h}

env: {OMP_PLACES: cores}
two_regions: colon

energy: slurm
cpu_freqs: [1500000, 2000000, 2250000]
