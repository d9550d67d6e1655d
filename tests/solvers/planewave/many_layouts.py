"""An MPI program: solves each job of a JSON file on its own ranks, and writes the answers beside it."""

import json
import sys
import time
from pathlib import Path

from mpi4py import MPI
from support import converge, start

world, jobs_file = MPI.COMM_WORLD, Path(sys.argv[1])
answers = {}
for number, (path, ranks, knobs) in enumerate(json.loads(jobs_file.read_text())):
    communicator = world.Split(0 if world.rank < ranks else MPI.UNDEFINED)
    if communicator:
        loop = converge(start(Path(path), communicator, **knobs))
        answers[number] = [cycle.energy for cycle in loop.cycles], loop.problem.forces().tolist()
        loop.close()
    # Spare ranks sleep; a blocking call would have them take turns with those at work.
    request = world.Ibarrier()
    while not request.Test():
        time.sleep(0.02)
if world.rank == 0:
    jobs_file.with_name("answers.json").write_text(json.dumps(list(answers.values())))
