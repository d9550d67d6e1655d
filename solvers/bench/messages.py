"""MPI between the ranks of this machine, beside the same calls with no other rank to reach."""

import functools
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from solvers.bench.timing import Probe

WORLD = MPI.COMM_WORLD
_BYTES_PER_RANK = 4 << 20


def probes() -> Iterator[Probe]:
    word, reply = np.zeros(1), np.zeros(1)
    limit = "MPI message to self"
    yield Probe(limit, "8 bytes", lambda: MPI.COMM_SELF.Sendrecv(word, 0, 0, reply, 0, 0), 1e-6, "M/s")
    # Both directions at once, so that one call takes one latency. An odd rank out talks to no one.
    partner = WORLD.rank ^ 1 if WORLD.rank ^ 1 < WORLD.size else MPI.PROC_NULL
    yield Probe(
        "MPI latency",
        "8 bytes",
        lambda: WORLD.Sendrecv(word, partner, 0, reply, partner, 0),
        1e-6,
        "M/s",
        limit,
    )

    sent = np.ones((WORLD.size, _BYTES_PER_RANK // 8 // WORLD.size))
    received, work, limit = sent.copy(), 1e-9 * sent.nbytes * WORLD.size, "copy on every rank"

    def copy() -> None:
        np.copyto(received, sent)
        WORLD.Barrier()

    yield Probe(limit, "4 MB a rank", copy, work, "GB/s")
    yield Probe(
        "MPI all-to-all",
        "4 MB a rank",
        functools.partial(WORLD.Alltoall, sent, received),
        work,
        "GB/s",
        limit,
    )
