"""Measures the R-matrix solver's speed targets side by side, and prints Markdown tables.

python -m tests.benchmarks.rmatrix_speed [plain] [limits] [ranks] [scaling] [assignment] [reference]

Run it on a quiet machine with two free cores. With no names it runs every part.
"""

import json
import statistics
import sys
import tempfile
import time
import tracemalloc
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from kernels.memory.arena import Arena
from kernels.rmatrix import LANES
from kernels.rmatrix.partition import METHODS, assign
from kernels.rmatrix.simd import add, fma, lane_sum, load, splat, store
from kernels.rmatrix.threads import loop
from kernels.timing import timer
from tests.solvers.rmatrix.cases import ION, PULSE_KEYS, simulate, write
from tests.solvers.rmatrix.plain import Plain
from tests.support import ROOT, run_mpi

INFRARED = {"charge": 1, "photon_energy": 0.057, "intensity": 1e14, "cycles": 4, "l_max": 30}
CIRCULAR = {"charge": 1, "photon_energy": 0.2, "intensity": 1e14, "cycles": 6, "ellipticity": 1, "l_max": 10}
SEVERAL_STATES = CIRCULAR | {"ion": ION, "l_max": 6}
CASES = {
    "Hydrogen, one photon": {"charge": 1, "photon_energy": 0.8, "intensity": 1e14, "cycles": 10, "l_max": 4},
    "Hydrogen, 800 nm, linear": INFRARED,
    "Hydrogen, circular": CIRCULAR,
    "Three-state ion, circular": SEVERAL_STATES,
}
STENCIL_FLOPS = 32  # for one double: 9 points, 4 couplings, the potential and the two Arnoldi sums
ROUNDS = 25
SPINNING = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "0"}
SHORT_STEP = {"time_step": 0.02, "arnoldi_order": 20}


def best_seconds(actions, repeats):
    """The shortest CPU time of each action, taking them in turn."""
    best = [np.inf] * len(actions)
    for _ in range(repeats):
        for index, action in enumerate(actions):
            started = time.thread_time()
            action()
            best[index] = min(best[index], time.thread_time() - started)
    return best


def table(title, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    print(f"{title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines), flush=True)


def plain():
    rows = []
    for name, case in CASES.items():
        with ExitStack() as stack:
            runs = [stack.enter_context(simulate(case, matvec=each)) for each in ("fused", "dgemm", "zgemv")]
            model, yardstick = runs[0].model, Plain(runs[0].model)
            # A wave everywhere, so that denormal numbers in the tail cannot slow the yardstick.
            yardstick.psi += 1e-9
            # Three steps running, so that each finds its own data in the cache, as in a real run.
            steps = [run.step for run in (*runs, yardstick) for _ in range(3)]
            *ours, theirs = np.reshape(best_seconds(steps, 4), (-1, 3)).min(axis=1)
        times = [f"{1e3 * each:.1f}" for each in (theirs, *ours)]
        rows.append(
            [name, f"{model.channels.count} × {model.grid.points}", *times, f"{theirs / ours[0]:.1f}"]
        )
    header = ["Case", "Channels × points", "Plain", "`fused`", "`dgemm`", "`zgemv`", "Plain / `fused`"]
    table("Milliseconds a step on one core:", header, rows)


@loop
def _multiply_adds(count, x):
    a, b, c, d, e, f = splat(x), splat(2 * x), splat(3 * x), splat(4 * x), splat(5 * x), splat(6 * x)
    factor = splat(x)
    for _ in range(count):
        a, b, c = fma(factor, factor, a), fma(factor, factor, b), fma(factor, factor, c)
        d, e, f = fma(factor, factor, d), fma(factor, factor, e), fma(factor, factor, f)
    return lane_sum(add(add(add(a, b), add(c, d)), add(e, f)))


@loop
def _stream(data, streams, is_written):
    length, total = len(data) // streams // LANES * LANES, splat(0.0)
    for vector in range(length // LANES):
        value = splat(0.0)
        for stream in range(streams):
            value = add(value, load(data, stream * length + vector * LANES))
        total = add(total, value)
        if is_written:
            store(data, vector * LANES, value)
    return lane_sum(total)


def _machine_limits():
    """GFlop/s, and the best GB/s from main memory of some reading and updating loops."""
    count, data = 4_000_000, Arena().zeros(1 << 26, np.float64)
    data[:] = 1
    forms = [(streams, is_written) for streams in (1, 3, 6) for is_written in (False, True)]
    actions = [
        lambda: _multiply_adds(count, 0.5),
        *(lambda form=form: _stream(data, *form) for form in forms),
    ]
    arithmetic, *streaming = best_seconds(actions, 4)
    rates = [
        data.nbytes * (1 + form[1] / form[0]) / each for form, each in zip(forms, streaming, strict=True)
    ]
    return 12 * LANES * count / arithmetic / 1e9, max(rates) / 1e9


def _seconds_a_call(simulation, section):
    timer.depth, best = 2, np.inf
    for _ in range(4):
        timer.reset()
        simulation.step()
        best = min(best, timer.profile()[section]["seconds"] / timer.profile()[section]["calls"])
    timer.depth = 0
    return best


def limits():
    flops, bandwidth = _machine_limits()
    rows = []

    def report(name, simulation, section, amount, is_arithmetic):
        rate = amount / _seconds_a_call(simulation, section) / 1e9
        limit, unit = (flops, "GFlop/s") if is_arithmetic else (bandwidth, "GB/s")
        rows.append([name, f"{rate:.1f} {unit}", f"{limit:.1f} {unit}", f"{rate / limit:.0%}"])

    def dipole_elements(model):
        return np.prod(model.block_shapes(), axis=0)

    with simulate(CIRCULAR) as run:
        report("Stencil, in cache", run, "outer stencil", STENCIL_FLOPS * run.outer.values.size, True)
    with simulate(CIRCULAR | {"l_max": 60, "numerics": {"radius": 600, "arnoldi_order": 10}}) as run:
        size = run.outer.values.nbytes
        report("Stencil, from memory", run, "outer stencil", 3 * size, False)
        # A call is one pass over both regions.
        size += run.inner.state.nbytes
        report("Recurrence, from memory", run, "recurrence", 4 * size, False)
    with simulate(SEVERAL_STATES | {"l_max": 16, "numerics": {"radius": 30}}) as run:
        elements = dipole_elements(run.model)[run.model.channels.block_symmetry].sum()
        report("Dipole product, many M", run, "inner product", 4 * elements, True)
    large = {"radius": 130, "boundary": 120, "splines": 400, "arnoldi_order": 10}
    with simulate(INFRARED | {"l_max": 60, "numerics": large}) as run:
        report(
            "Dipole product, from memory", run, "inner product", 8 * dipole_elements(run.model).sum(), False
        )
    table("Hot loops against one core's limits:", ["Loop", "Rate", "Limit", "Share"], rows)


def _wall_seconds(simulation):
    """One step on the ranks that have a simulation, while the others sleep."""
    world = MPI.COMM_WORLD
    world.Barrier()
    started = time.perf_counter()
    if simulation:
        simulation.step()
    seconds = time.perf_counter() - started
    everyone = world.Ibarrier()
    while not everyone.Test():
        time.sleep(0.001)
    return world.allreduce(seconds, op=max)


def _inner_over_outer(simulation):
    """The two regions' work in the Arnoldi iterations of a step, where one would wait for the other."""
    busy, timer.depth = simulation.propagator.busy, 2
    busy.update(inner=0.0, outer=0.0)
    timer.reset()
    simulation.step()
    timer.depth = 0
    return busy["inner"] / (busy["outer"] - timer.profile()["combination"]["seconds"])


def _balanced_case():
    """The grid's length that gives the two regions equal work depends on the machine."""

    def with_grid(length):
        return SEVERAL_STATES | {"l_max": 10, "numerics": {"boundary": 50, "radius": 50 + length}}

    length = 60.0
    for _ in range(3):
        with simulate(with_grid(length)) as run:
            length *= statistics.median(_inner_over_outer(run) for _ in range(ROUNDS // 5))
    return with_grid(length)


def _on_two_ranks():
    world, rows = MPI.COMM_WORLD, []
    balanced = world.bcast(None if world.rank else _balanced_case())
    trials = [
        ("Balanced, a rank to each region", balanced, {"inner_ranks": 1}),
        ("Hydrogen, 800 nm, default layout", INFRARED, {}),
        ("Three-state ion, default layout", SEVERAL_STATES, {}),
    ]
    for name, case, knobs in trials:
        with simulate(case) as alone, simulate(case, world, **knobs) as together:
            runs = None if world.rank else alone, together, alone
            one, two, copies = np.median([list(map(_wall_seconds, runs)) for _ in range(ROUNDS)], axis=0)
        rows.append(
            [name, f"{1e3 * one:.1f}", f"{1e3 * two:.1f}", f"{one / two:.2f}", f"{2 * one / copies:.2f}"]
        )
    if world.rank == 0:
        header = ["Case", "One rank", "Two ranks", "Speed-up", "Two unconnected copies"]
        table("Milliseconds a step, and the speed-up:", header, rows)


def ranks():
    print(run_mpi(2, "-m", __spec__.name, env=SPINNING).stdout, end="", flush=True)


def scaling():
    sizes = {"Base": (18, 800), "10 × channels": (60, 800), "10 × grid": (18, 8000)}
    with simulate(CIRCULAR | {"l_max": 2}) as run:
        run.step()  # loads the compiled loops, which belong to no size
    with ExitStack() as stack:
        runs, memory = [], []
        for l_max, length in sizes.values():
            numerics = SHORT_STEP | {"boundary": 20, "radius": 20 + length, "grid_spacing": 0.4}
            tracemalloc.start()
            runs.append(stack.enter_context(simulate(CIRCULAR | {"l_max": l_max, "numerics": numerics})))
            # The arena maps its own pages, which tracemalloc does not see.
            memory.append((runs[-1].arena.allocated_bytes() + tracemalloc.get_traced_memory()[1]) / 2**20)
            tracemalloc.stop()
        seconds = best_seconds([run.step for run in runs], 4)
    rows = [
        [
            name,
            run.model.channels.count,
            run.model.grid.points,
            f"{1e3 * t:.0f}",
            f"{t / seconds[0]:.1f}",
            f"{m:.0f}",
            f"{m / memory[0]:.1f}",
        ]
        for name, run, t, m in zip(sizes, runs, seconds, memory, strict=True)
    ]
    table("Growth on one core:", ["Size", "Channels", "Points", "ms a step", "Ratio", "MiB", "Ratio"], rows)


def uneven_blocks(count=10_000):
    """(units, cost of each): sizes from 40 to 400 rows, with a row's cost in proportion."""
    units = np.random.default_rng(1).integers(5, 51, count)
    return units, units.astype(float)


def assignment():
    units, costs = uneven_blocks()
    rows = []
    for count in (128, 640, 2560, 3500, 12_800):
        rows.append([count])
        for method in METHODS:
            (seconds,) = best_seconds(
                [lambda count=count, method=method: assign(units, costs, count, method)], 2
            )
            peak = assign(units, costs, count, method).loads(costs, count).max()
            rows[-1].append(f"{seconds:.2f} s, {peak * count / (units @ costs):.3f}")
    header = ["Ranks", *(f"`{method}`" for method in METHODS)]
    table("Assigning 10,000 blocks: time, and the largest load over the mean:", header, rows)


def reference():
    path = ROOT.parent / "shared/reference/tdse.json"
    if not path.exists():
        print("The reference cases are absent, so they are not timed.\n")
        return
    rows = []
    for name, entry in json.loads(path.read_text()).items():
        rows.append([f"`{name}`"])
        with tempfile.TemporaryDirectory() as folder:
            case = write(Path(folder), {key: entry[key] for key in PULSE_KEYS})
            for _ in ("cold", "warm"):
                started = time.perf_counter()
                run_mpi(
                    2, "-m", "solvers.rmatrix", case, cwd=folder, env=SPINNING | {"PRETUNE_CACHE_DIR": folder}
                )
                rows[-1].append(f"{time.perf_counter() - started:.1f}")
    table("Seconds for a whole run on two ranks:", ["Case", "First run, which compiles", "Later runs"], rows)


PARTS = {part.__name__: part for part in (plain, limits, ranks, scaling, assignment, reference)}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(__doc__)
    with threadpool_limits(1):
        if MPI.COMM_WORLD.size > 1:
            _on_two_ranks()
        else:
            for name in sys.argv[1:] or PARTS:
                PARTS[name]()
