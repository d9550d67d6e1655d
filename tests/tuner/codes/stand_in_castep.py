"""Stands in for castep.mpi: reads a seed's files as CASTEP would, and appends modelled cycles to its output.

A cycle takes 8 s over the ranks, less with shared memory. `data_distribution: mixed` gives a wrong energy,
and `kpoint` an error file.
"""

import os
import re
import sys
from pathlib import Path

from mpi4py import MPI

world = MPI.COMM_WORLD
if world.rank:
    sys.exit()

seed, threads = sys.argv[1], int(os.environ["CASTEP_NUM_THREADS"])
assert threads == int(os.environ["OMP_NUM_THREADS"])
text = re.sub("!.*", "", Path(f"{seed}.param").read_text(encoding="latin-1").lower())
pairs = re.findall(r"(?m)^(\w+) *: *(.*?) *$", text)
param = dict(pairs)
assert len(param) == len(pairs), "a keyword is given twice"
for name in re.findall(r"\S+\.usp", Path(f"{seed}.cell").read_text()):
    Path(name).write_text(Path(name).read_text() + " regenerated")
if "continuation" in param:
    assert Path(f"{seed}.check").read_text() == "old model"
if param.get("data_distribution") == "kpoint":
    Path(f"{seed}.0001.err").write_text(
        "Error comms_parallel_strategy: too few k-points\nCurrent trace stack:\n"
    )
    sys.exit(1)

bands = int(found[1]) if (found := re.search(r"bandpar=(\d+)", text)) else 1
smp = int(param.get("num_proc_in_smp", 1))
seconds = 8 / world.size / smp**0.5 * bands
limit, needed = int(param.get("max_scf_cycles", 30)), 12
with open(f"{seed}.castep", "a", buffering=1) as output:
    print(" Run started: Mon, 01 Jan 2024 00:00:00 +0000", file=output)
    print(f" Calculation parallelised over {world.size} processes.", file=output)
    print(f" Data is distributed by G-vector({world.size // bands}-way) and band({bands}-way)", file=output)
    if threads > 1:
        print(f" Each process may use up to {threads} threads.", file=output)
    print(f"Initial  {-90:.8E} {2:30.2f}  <-- SCF", file=output)
    for cycle in range(1, min(limit, needed) + 1):
        energy = -100 + 0.5**cycle + (param.get("data_distribution") == "mixed")
        print(f"{cycle:7} {energy:.8E} {0.1:.8E} {3 + cycle * seconds:10.2f}  <-- SCF", file=output)
    if limit < needed:
        print(" *Warning* max. SCF cycles performed but system has not reached the groundstate.", file=output)
    else:
        print(f"Final energy = {energy:.6f} eV after {param['task']}", file=output)
if param.get("write_checkpoint") != "none":
    Path(f"{seed}.check").write_text("new model")
if limit < needed and os.environ.get("UNCONVERGED_IS_AN_ERROR"):
    message = "Error check_elec_ground_state : electronic_minimisation of initial cell failed.\n"
    Path(f"{seed}.0001.err").write_text(message)
    sys.exit(1)
