"""Count what each layout sends, and how evenly it shares the work: `python -m tests.benchmarks.fft_layouts`.

The figures come from the transform's own layouts, without MPI. Only the last line depends on the clock.
"""

import argparse
import time

import numpy as np

from kernels.fft import Options
from kernels.fft.layout import make_grid, make_layout, pencil_lengths, sphere
from kernels.fft.options import CHOICES


def layout_for(lengths, shape, nodes, **knobs):
    options = Options(**knobs)
    return make_layout(lengths, shape, make_grid(options, nodes, shape), len(nodes), options.balance)


def transposes(layout):
    """For each transpose of one band: senders, receivers, and the numbers that go between each such pair."""
    ends = [
        (layout.pencil_owner[:, None], layout.middle_owner[layout.pencil_plane]),
        (layout.middle_owner[:, :, None], layout.last_owner),
    ]
    for sender, receiver in ends:
        counts = np.bincount((sender * layout.ranks + receiver).ravel())
        pairs = np.flatnonzero(counts)
        yield pairs // layout.ranks, pairs % layout.ranks, counts[pairs]


def traffic(layout, nodes):
    """Messages, those of them between nodes, and in each transpose the most bytes that leave any one node."""
    nodes, messages, between, leaving = np.asarray(nodes), 0, 0, []
    for sender, receiver, numbers in transposes(layout):
        leaves = nodes[sender] != nodes[receiver]
        messages, between = messages + np.count_nonzero(sender != receiver), between + leaves.sum()
        leaving.append(int(np.bincount(nodes[sender][leaves], 16 * numbers[leaves], 1).max()))
    return int(messages), int(between), leaving


def imbalance(layout):
    """How many more plane waves the fullest rank has than the mean, as a fraction."""
    loads = np.bincount(layout.pencil_owner, layout.pencil_length, layout.ranks)
    return loads.max() / loads.mean() - 1


def middle_imbalance(layout):
    """The same for the lines of the middle pass, which spare ranks sit out."""
    lines = np.bincount(layout.middle_owner.ravel(), minlength=layout.ranks)
    return lines.max() / lines.mean() - 1


def name_of(layout):
    if layout.grid is None:
        return "global"
    columns, rows = len(layout.grid.columns), len(layout.grid.rows)
    spares = layout.ranks - columns * rows
    return f"{columns}×{rows}" + (f" + {spares}" if spares else "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", type=int, default=256)
    parser.add_argument("--cores-per-node", type=int, default=128)
    arguments = parser.parse_args()
    shape, cores = (arguments.grid,) * 3, arguments.cores_per_node
    miller, times = sphere(shape), []

    def timed(nodes, **knobs):
        started = time.process_time()
        layout = layout_for(pencil_lengths(miller, shape), shape, nodes, **knobs)
        times.append(time.process_time() - started)
        return layout

    def row(ranks, grid_shape, placement, cyclic=False):
        nodes = [rank % -(-ranks // cores) if cyclic else rank // cores for rank in range(ranks)]
        layout = timed(nodes, grid_shape=grid_shape, placement=placement)
        messages, between, (first, second) = traffic(layout, nodes)
        where = "any" if layout.grid is None else f"`{placement}`" + ", cyclic ranks" * cyclic
        figures = (
            f"{messages:,} | {between:,} | {first / 1e6:.1f} + {second / 1e6:.1f} | {imbalance(layout):.1%}"
        )
        print(f"| {ranks} | {name_of(layout)} | {where} | {figures} |")

    print("| Ranks | Scheme | Placement | Messages | Between nodes | MB leaving a node | Imbalance |")
    print("|---:|---|---|---:|---:|---:|---:|")
    for ranks in (64, 256, 1021, 1024, 4096):
        row(ranks, "global", "sequential")
        for placement in CHOICES["placement"] if ranks > 256 else ["sequential"]:
            row(ranks, "square", placement)
        for placement in ("sequential", "packed") if ranks == 1024 else ():
            row(ranks, "square", placement, cyclic=True)

    methods = ("round_robin", "kk", "multifit", "auto")
    print(f"\n| Ranks | Scheme | {' | '.join(f'`{method}`' for method in methods)} |")
    print("|---:|---|---:|---:|---:|---:|")
    for ranks, scheme in [
        (1024, "global"),
        *((count, "square") for count in (13, 64, 251, 1021, 1024, 4093)),
    ]:
        layouts = [timed([0] * ranks, grid_shape=scheme, balance=method) for method in methods]
        figures = " | ".join(f"{imbalance(each):.2%} ({middle_imbalance(each):.0%})" for each in layouts)
        print(f"| {ranks} | {name_of(layouts[0])} | {figures} |")
    print(
        f"\nThe slowest of {len(times)} layouts of {len(miller):,} plane waves took {max(times):.2f} CPU s."
    )


if __name__ == "__main__":
    main()
