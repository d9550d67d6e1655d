"""One rank's passes and transposes for one set of plane waves, and the order in which they run."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kernels.copies.maps import CopyMap
from kernels.fft import layout as layouts
from kernels.fft.exchange import Exchange, finish
from kernels.fft.layout import Layout
from kernels.fft.passes import TILE_LINES, Axis, Kernel, Pass, Sweep
from kernels.fft.routes import Crossing, Route, make_route, sphere_map
from kernels.fft.workspace import Workspace
from kernels.timing import timer

# The automatic batch keeps a rank's transpose buffers about this large, so that they stay in cache.
_BATCH_BYTES = 4 << 20
_LARGEST_AUTOMATIC_BATCH = 16


@dataclass(frozen=True)
class _Stage:
    name: str
    kernel: Kernel
    lines: int
    near: CopyMap


class Plan:
    def __init__(self, space: Workspace, miller: np.ndarray, paired: bool) -> None:
        self._space = space
        shape, options = space.shape, space.options
        lengths = layouts.pencil_lengths(miller, shape)
        layout = layouts.make_layout(lengths, shape, space.grid, space.ranks, options.balance, paired)
        self.batch = options.batch or _automatic_batch(space, layout)
        self.slots = 2 if options.exchange == "overlap" and space.ranks > 1 else 1
        centred = layouts.centred(miller, shape)
        x, y, z = (_axis(centred[:, axis] - n // 2, n) for axis, n in enumerate(shape))

        self._stages: list[_Stage] = []
        self._routes: list[Route] = []
        self.owned = self._add_pencils(layout, centred, x)
        pencil_y, plane_z = layout.pencil_y - shape[1] // 2, layout.planes - shape[2] // 2
        if space.has_planes:
            work = Pass(z, inner=y)
            slot = space.kernel(work).slots(plane_z[layout.pencil_plane], pencil_y)
            key, receiver = np.zeros_like(pencil_y), layout.last_owner[:, :1].T
            self._add(
                "planes", work, Crossing(key=key, sender=layout.pencil_owner, slot=slot, receiver=receiver)
            )
        else:
            key, slot = layout.pencil_plane, space.kernel(Pass(y)).slots(pencil_y)
            crossing = Crossing(key=key, sender=layout.pencil_owner, slot=slot, receiver=layout.middle_owner)
            self._add("y lines", Pass(y), crossing)
            key = np.repeat(np.arange(shape[0]), len(plane_z))
            slot = np.tile(space.kernel(Pass(z)).slots(plane_z), shape[0])
            sender = layout.middle_owner.T.ravel()
            self._add(
                "z lines", Pass(z), Crossing(key=key, sender=sender, slot=slot, receiver=layout.last_owner)
            )
        self._exchanges = [Exchange(*pair) for pair in zip(space.groups, self._routes, strict=True)]
        self._ones = np.ones((self.batch, 2))
        self._normalisation = self._ones / np.prod(shape)

    def nbytes(self) -> int:
        maps = [stage.near for stage in self._stages] + [route.sending for route in self._routes]
        return sum(copy_map.nbytes for copy_map in maps)

    def steps(
        self,
        action: str,
        slot: int,
        source: np.ndarray | None,
        target: np.ndarray | None,
        field: np.ndarray,
        weights: np.ndarray | None,
    ) -> Iterator[None]:
        """Take one batch out from `source` and back to `target`, yielding while each transpose travels."""
        bands = len(next(block for block in (source, target) if block is not None))
        blocking = self.slots == 1
        buffers = [self._space.buffer(stage.name, slot) for stage in self._stages[1:]]
        addresses = [0 if source is None else source.ctypes.data] + [buffer.ctypes.data for buffer in buffers]
        links = list(enumerate(zip(self._stages, self._routes, self._exchanges, strict=False)))

        for index, (stage, route, exchange) in links if source is not None else ():
            near, far = addresses[index : index + 2]
            self._run(
                stage, Sweep("outward", stage.lines, bands, stage.near, near, route.sending, far, self._ones)
            )
            request = exchange.start(buffers[index], bands, outward=True, blocking=blocking)
            yield
            finish(request)

        last, near = self._stages[-1], addresses[-1]
        load, store = (None if block is None else last.near for block in (source, target))
        factors = self._ones if weights is None else weights
        self._run(last, Sweep(action, last.lines, bands, load, near, store, near, factors, field))
        if target is None:
            return

        addresses[0] = target.ctypes.data
        for index, (stage, route, exchange) in reversed(links):
            request = exchange.start(buffers[index], bands, outward=False, blocking=blocking)
            yield
            finish(request)
            near, far = addresses[index : index + 2]
            factors = self._ones if index else self._normalisation
            self._run(
                stage, Sweep("inward", stage.lines, bands, route.sending, far, stage.near, near, factors)
            )

    def _run(self, stage: _Stage, sweep: Sweep) -> None:
        team, tiles = self._space.team, stage.near.tiles
        with timer.section(stage.name, level=2):
            stage.kernel.prepare(sweep.action, stage.near.variant)
            team.run(lambda member: stage.kernel.run(sweep, member, team.share(tiles, member)))

    def _add_pencils(self, layout: Layout, centred: np.ndarray, axis: Axis) -> np.ndarray:
        """Returns the plane waves of this rank, in order of pencil and then x."""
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
        near = sphere_map(pencil[owned], slot, pencils, space.options.copy, kernel.near_pitch)
        self._stages.append(_Stage("x pencils", kernel, pencils, near))
        return owned

    def _add(self, name: str, work: Pass, crossing: Crossing) -> None:
        space = self._space
        kernel = space.kernel(work)
        route = make_route(
            crossing,
            space.rank,
            space.ranks,
            batch=self.batch,
            copy=space.options.copy,
            far_pitch=self._stages[-1].kernel.far_pitch,
            near_pitch=kernel.near_pitch,
            lines_a_tile=1 if work.inner else TILE_LINES,
        )
        lines = np.count_nonzero(crossing.receiver == space.rank) * (work.inner.n if work.inner else 1)
        self._routes.append(route)
        self._stages.append(_Stage(name, kernel, int(lines), route.receiving))
        for slot in range(self.slots):
            if space.reserve(name, slot, route.size) and space.team.size > 1:
                self._touch(work, space.buffer(name, slot))

    def _touch(self, work: Pass, buffer: np.ndarray) -> None:
        """Each thread writes first to the part that it will read, before MPI can do so from the main one."""
        team, stage = self._space.team, self._stages[-1]
        zeros = np.zeros(max(work.axis.n, TILE_LINES) * stage.kernel.near_pitch, np.complex128)

        def touch(member: int) -> None:
            for tile in team.share(stage.near.tiles, member):
                for band in range(self.batch):
                    stage.near.copy(tile, buffer.ctypes.data, band, zeros.ctypes.data, to_grid=False)

        team.run(touch)


def _axis(miller: np.ndarray, n: int) -> Axis:
    """The window is rounded up so that neighbouring k-points mostly share their codelets."""
    half = max(-int(miller.min(initial=0)), int(miller.max(initial=0)) + 1)
    half += half % 2
    return Axis(n, min(half, (n + 1) // 2))


def _automatic_batch(space: Workspace, layout: Layout) -> int:
    nx, ny, _ = space.shape
    numbers = nx * len(layout.pencil_y) + (0 if space.has_planes else nx * ny * len(layout.planes))
    fitting = _BATCH_BYTES * space.ranks * space.team.size // (16 * max(numbers, 1))
    return max(1, min(fitting, _LARGEST_AUTOMATIC_BATCH))
