# Cirrus, EPCC's HPE Cray EX. Figures are from its user guide; not tried on the machine.
# Add your budget code with:  machine: {base: cirrus, account: CODE}
scheduler: slurm
cores_per_node: 288
numa_regions: 8
memory_per_node_gb: 768
charge: cores              # a job on several nodes must take, and pay for, all their cores

partition: standard
qos: standard              # `short` starts sooner, with max_nodes: 2, max_time: 20m and max_jobs: 2
max_nodes: 64
max_time: 48h
max_jobs: 16
poll: 60s
production: {qos: standard, max_time: 48h}

env: {OMP_PLACES: cores}
two_regions: colon
