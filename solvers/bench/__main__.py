"""One round of some groups of `tune bench`. Prints a line for each result."""

from collections.abc import Iterator

from solvers.bench.timing import Probe, measure
from solvers.common.mpi import MPI
from solvers.common.runtime import Parser, emit, run_program


def probes_of(group: str) -> Iterator[Probe]:
    # Imported on demand: only the kernels should pay for loading numba.
    if group == "memory":
        from solvers.bench import bandwidth

        return bandwidth.probes()
    if group == "mpi":
        from solvers.bench import messages

        return messages.probes()
    from solvers.bench import serial

    groups = {"copy": serial.copies, "peak": serial.peak, "fft": serial.transforms, "matvec": serial.products}
    return groups[group]()


def main() -> None:
    parser = Parser(prog="python -m solvers.bench", description=__doc__)
    parser.add_argument("groups", nargs="+", choices=("memory", "copy", "peak", "fft", "matvec", "mpi"))
    parser.add_argument("--seconds", type=float, default=0.25, help="spent on each result")
    arguments = parser.parse_args()
    for group in arguments.groups:
        for probe in probes_of(group):
            seconds, calibration = measure(probe.call, arguments.seconds, MPI.COMM_WORLD.bcast)
            fields = {name: getattr(probe, name) for name in ("problem", "variant", "work", "unit", "limit")}
            emit(result={"group": group, **fields, "seconds": seconds, "calibration": calibration})


if __name__ == "__main__":
    run_program(main)
