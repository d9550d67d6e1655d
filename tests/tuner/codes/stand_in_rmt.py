"""Stands in for rmt.x: checks its input as RMT would, and writes its files with modelled times.

The inner region needs 6 s a step over its ranks, and the outer 4 s over a sector's. Three inner ranks abort.
"""

import os
import sys
from pathlib import Path

from mpi4py import MPI

world = MPI.COMM_WORLD
threads = world.gather(int(os.environ["OMP_NUM_THREADS"]))
if world.rank:
    sys.exit()

import f90nml  # noqa: E402

conf = f90nml.read("input.conf")["inputdata"]
inner, outer = conf["no_of_pes_to_use_inner"], conf["no_of_pes_to_use_outer"]
pes, steps = conf.get("number_of_pes_per_sector", 1), conf["steps_per_run_approx"]
assert len(sys.argv) == 1 and world.size == inner + outer and outer % pes == 0
assert threads == [conf["no_of_omp_threads_inner"]] * inner + [conf["no_of_omp_threads_outer"]] * outer
assert Path("H").read_text() == "hamiltonian"

print(" number_to_divide_by set to:", inner)
if inner == 3:
    sys.exit(print(" number_to_divide_by is too small, think again"))

for folder in ("ground", "state", "data"):
    Path(folder, "psi").write_text("written by the run")
points = conf["x_last_master"] + conf["x_last_others"] * (outer // pes - 1)
Path("pop_all.case").write_text(f" time 0001\n 0.0 1.0\n {conf['final_t']} {1 - conf['final_t'] / points}\n")
if conf["timings_desired"]:
    busy = {"inner": 6 / inner, "outer0": 4 / pes}
    for region, seconds in busy.items():
        row = f"{seconds:.6E} 0.0E+00 {max(busy.values()) - seconds:.6E}\n".replace("E", "D")
        Path(f"timing_{region}.case").write_text(" iteration first eshare\n" + row * steps)
print(f"{steps} steps of {conf['final_t'] / steps:.6f} on {points} points, {inner}+{outer} ranks")
