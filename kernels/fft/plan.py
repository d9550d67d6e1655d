"""One rank's passes and transposes for one set of plane waves, and the order in which they run."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernels.copies.maps import CopyMap
from kernels.fft import layout as layouts
from kernels.fft.exchange import Exchange, finish
from kernels.fft.layout import Layout
from kernels.fft.passes import TILE_LINES, Axis, Kernel, Pass, Sweep
from kernels.fft.routes import Arrivals, Crossing, Departures, sphere_map
from kernels.fft.workspace import Workspace
from kernels.timing import timer

# The automatic batch keeps the transpose buffers in cache: the one that a few ranks share, or that of each.
_SHARED_CACHE_BYTES, _OWN_CACHE_BYTES = 8 << 20, 1 << 20
# But the potential is read once a batch, which makes a few bands worth their room on any grid.
_FEWEST_BANDS, _MOST_BANDS = 4, 16
# A piece of a thread's work must be long beside the call that starts it.
_LINES_IN_A_PIECE, _MOST_PIECES = 512, 32


class Batch(NamedTuple):
    """The bands that travel together, in the buffers of one slot."""

    action: str
    slot: int
    source: np.ndarray | None
    target: np.ndarray | None
    field: np.ndarray
    weights: np.ndarray | None

    @property
    def bands(self) -> int:
        return len(next(block for block in (self.source, self.target) if block is not None))


@dataclass(frozen=True)
class _Stage:
    name: str
    kernel: Kernel
    lines: int
    near: CopyMap  # to the bands, or to the transpose before


@dataclass(frozen=True)
class _Transpose:
    after: _Stage
    far: CopyMap  # to the far side of that stage
    exchange: Exchange


class Plan:
    def __init__(self, space: Workspace, miller: np.ndarray, paired: bool) -> None:
        self._space = space
        shape, options = space.shape, space.options
        centred = layouts.centred(miller, shape)
        lengths = layouts.pencil_lengths(miller, shape)
        layout = layouts.make_layout(lengths, shape, space.grid, space.ranks, options.balance, paired)
        self.batch = options.batch or _automatic_batch(space, layout)
        self.slots = len(space.groups[0].buffers)
        self._ones = np.ones((self.batch, 2))
        self._normalisation = self._ones / np.prod(shape)

        x, y, z = (_axis(centred[:, axis] - n // 2, n) for axis, n in enumerate(shape))
        self._transposes: list[_Transpose] = []
        self.owned, self._last = self._pencils(layout, centred, x)
        if space.has_planes:
            self._add_planes(layout, y, z)
        else:
            self._add_lines(layout, y, z)
        self.exchanges = [transpose.exchange.name for transpose in self._transposes]

    def nbytes(self) -> int:
        return self._last.near.nbytes + sum(
            each.far.nbytes + each.after.near.nbytes for each in self._transposes
        )

    def steps(self, batch: Batch) -> Iterator[None]:
        """Take a batch from its source and back to its target. Yields while each transpose travels."""
        action, slot, source, target, field, weights = batch
        bands = batch.bands
        buffers = [transpose.exchange.address(slot) for transpose in self._transposes]
        if source is None:
            self._fence()
        else:
            for transpose, near, far in zip(
                self._transposes, [source.ctypes.data, *buffers], buffers, strict=False
            ):
                stage = transpose.after
                self._run(
                    stage,
                    Sweep("outward", stage.lines, bands, stage.near, near, transpose.far, far, self._ones),
                )
                request = transpose.exchange.start(slot, bands, outward=True)
                yield
                finish(request)

        last = self._last
        load, store = (None if block is None else last.near for block in (source, target))
        factors = self._ones if weights is None else weights
        self._run(
            last, Sweep(action, last.lines, bands, load, buffers[-1], store, buffers[-1], factors, field)
        )

        if target is None:
            self._fence()
            return
        outward_order = list(zip(self._transposes, [target.ctypes.data, *buffers], buffers, strict=False))
        for transpose, near, far in reversed(outward_order):
            request = transpose.exchange.start(slot, bands, outward=False)
            yield
            finish(request)
            stage = transpose.after
            factors = self._normalisation if transpose is self._transposes[0] else self._ones
            self._run(
                stage, Sweep("inward", stage.lines, bands, transpose.far, far, stage.near, near, factors)
            )

    def _fence(self) -> None:
        for transpose in self._transposes:
            transpose.exchange.fence()

    def _run(self, stage: _Stage, sweep: Sweep) -> None:
        team, tiles = self._space.team, stage.near.tiles
        with timer.section(stage.name, level=2):
            stage.kernel.prepare(sweep.action)
            pieces = min(_MOST_PIECES, sweep.lines * sweep.bands // (team.size * _LINES_IN_A_PIECE))
            team.divide(tiles, pieces, functools.partial(stage.kernel.run, sweep))

    def _pencils(self, layout: Layout, centred: np.ndarray, axis: Axis) -> tuple[np.ndarray, _Stage]:
        """The plane waves of this rank, in order of pencil and then x, and the first stage."""
        space = self._space
        mine = layout.pencil_owner == space.rank
        pencils = int(mine.sum())
        number = np.full(space.shape[:0:-1], -1)
        number[layout.planes[layout.pencil_plane[mine]], layout.pencil_y[mine]] = np.arange(pencils)
        pencil = number[centred[:, 2], centred[:, 1]]
        owned = np.flatnonzero(pencil >= 0)
        owned = owned[np.argsort(pencil[owned] * axis.n + centred[owned, 0])]
        kernel = space.kernel(Pass(axis))
        slot = kernel.slots(centred[owned, 0] - axis.n // 2)
        near = sphere_map(pencil[owned], slot, pencils, space.options, kernel.near_pitch)
        return owned, _Stage("x pencils", kernel, pencils, near)

    def _add_planes(self, layout: Layout, y: Axis, z: Axis) -> None:
        work = Pass(z, inner=y)
        pencil_z = layout.planes[layout.pencil_plane]
        slot = self._space.kernel(work).slots(pencil_z - z.n // 2, layout.pencil_y - y.n // 2)
        key, receiver = np.zeros_like(slot), layout.last_owner[:, :1].T
        self._add("planes", work, Crossing(key=key, sender=layout.pencil_owner, slot=slot, receiver=receiver))

    def _add_lines(self, layout: Layout, y: Axis, z: Axis) -> None:
        key, sender = layout.pencil_plane, layout.pencil_owner
        slot = self._space.kernel(Pass(y)).slots(layout.pencil_y - y.n // 2)
        self._add(
            "y lines", Pass(y), Crossing(key=key, sender=sender, slot=slot, receiver=layout.middle_owner)
        )

        nx = self._space.shape[0]
        key, sender = np.repeat(np.arange(nx), len(layout.planes)), layout.middle_owner.T.ravel()
        slot = np.tile(self._space.kernel(Pass(z)).slots(layout.planes - z.n // 2), nx)
        self._add("z lines", Pass(z), Crossing(key=key, sender=sender, slot=slot, receiver=layout.last_owner))

    def _add(self, name: str, work: Pass, crossing: Crossing) -> None:
        space, options = self._space, self._space.options
        departures = Departures(crossing, space.rank, space.ranks)
        arrivals = Arrivals(crossing, space.rank, space.ranks)
        exchange = space.groups[len(self._transposes)].exchange(
            departures.counts, arrivals.counts, self.batch
        )
        far = departures.copy_map(options, exchange.sent_starts, self._last.kernel.far_pitch)
        self._transposes.append(_Transpose(self._last, far, exchange))

        kernel = space.kernel(work)
        near = arrivals.copy_map(
            options, exchange.received_starts, kernel.near_pitch, 1 if work.inner else TILE_LINES
        )
        self._last = _Stage(name, kernel, arrivals.lines * (work.inner.n if work.inner else 1), near)
        if exchange.is_untouched and space.team.size > 1:
            self._touch(exchange, near, max(work.axis.n, TILE_LINES) * kernel.near_pitch)

    def _touch(self, exchange: Exchange, near: CopyMap, tile_size: int) -> None:
        """Each thread writes first to the part that it will read, before MPI can do so from the main one."""
        team, zeros = self._space.team, np.zeros(tile_size, np.complex128)

        def touch(member: int) -> None:
            for slot, band in np.ndindex(self.slots, self.batch):
                for tile in team.share(near.tiles, member):
                    near.copy(tile, exchange.address(slot), band, zeros.ctypes.data, to_grid=False)

        team.run(touch)


def _axis(miller: np.ndarray, n: int) -> Axis:
    """The window is rounded up so that neighbouring k-points mostly share their codelets."""
    half = max(-int(miller.min(initial=0)), int(miller.max(initial=0)) + 1)
    return Axis(n, min(half + half % 2, (n + 1) // 2))


def _automatic_batch(space: Workspace, layout: Layout) -> int:
    nx, ny, _ = space.shape
    numbers = nx * len(layout.pencil_y) + (0 if space.has_planes else nx * ny * len(layout.planes))
    cache_bytes = space.team.size * max(_SHARED_CACHE_BYTES, _OWN_CACHE_BYTES * space.ranks)
    fitting = cache_bytes // (16 * max(numbers, 1))
    # Overlapped batches travel two at a time.
    return max(_FEWEST_BANDS, min(fitting, _MOST_BANDS)) // len(space.groups[0].buffers)
