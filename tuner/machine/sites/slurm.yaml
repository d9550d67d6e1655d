# Any Slurm cluster. Cores, memory, nodes and the time limit are those that sinfo gives for the partition.
# Add to it with:  machine: {base: slurm, partition: NAME, account: CODE}
scheduler: slurm
charge: nodes
sbatch_flags: [--mem=0]    # all of a node's memory: --exclusive alone grants only the default amount
max_jobs: 4
poll: 10s
