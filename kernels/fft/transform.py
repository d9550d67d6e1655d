"""The transform of a block of bands. The package's docstring describes the interface."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from kernels.fft.gamma import Mirror, Pairing
from kernels.fft.layout import Shape, centred
from kernels.fft.options import Options
from kernels.fft.plan import Batch, Plan
from kernels.fft.workspace import workspace_for
from kernels.timing import timer

_FINISHED = object()


class Transform:
    def __init__(
        self,
        comm: Any,
        shape: Sequence[int],
        miller: ArrayLike,
        options: Options | None = None,
        *,
        gamma: bool = False,
    ) -> None:
        self.shape, indices = _checked(shape, miller)
        self.options, self.gamma = options or Options(), gamma
        mirror = Mirror(indices, self.shape) if gamma else None
        whole = mirror.whole if mirror else indices
        _require_distinct(whole, self.shape, gamma)
        self._space = space = workspace_for(comm, self.shape, self.options)
        self._plan = Plan(space, whole, paired=gamma)
        self._pairing = Pairing(mirror, self._plan.owned, space.team, self.options.isa) if mirror else None
        self.owned = self._pairing.owned if self._pairing else self._plan.owned
        self.points, self.arena, self.grid = space.points, space.arena, space.grid
        self.engine, self.batch, self.exchanges = space.engine_name, self._plan.batch, self._plan.exchanges
        self._real_type = np.float64 if gamma else np.complex128
        self._weights = np.zeros((self._plan.slots, self.batch, 2))

    @timer.timed("apply potential")
    def apply_potential(
        self, bands: np.ndarray, potential: np.ndarray, out: np.ndarray | None = None
    ) -> np.ndarray:
        bands = self._bands(bands)
        out = _output("out", out, bands.shape, np.complex128)
        if np.may_share_memory(bands, out) and bands.ctypes.data != out.ctypes.data:
            bands = bands.copy()
        self._run("apply", bands, out, _input("potential", potential, self.points.shape, np.float64))
        return out

    @timer.timed("add density")
    def add_density(self, bands: np.ndarray, weights: ArrayLike, density: np.ndarray) -> None:
        bands = self._bands(bands)
        weights = _input("weights", weights, (len(bands),), np.float64)
        self._run("density", bands, None, _output("density", density, self.points.shape, np.float64), weights)

    @timer.timed("to real space")
    def to_real(self, bands: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        bands = self._bands(bands)
        out = _output("out", out, (len(bands), len(self.points)), self._real_type)
        self._run("to_real", bands, None, out)
        return out

    @timer.timed("from real space")
    def from_real(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        values = _input("values", values, (len(values), len(self.points)), self._real_type)
        out = _output("out", out, (len(values), len(self.owned)), np.complex128)
        self._run("from_real", None, out, values)
        return out

    def new_bands(self, count: int) -> np.ndarray:
        return self._touched(self.arena.zeros((count, len(self.owned)), bulk=True))

    def new_field(self) -> np.ndarray:
        return self._touched(self.arena.zeros(len(self.points), np.float64))

    def allocated_bytes(self) -> int:
        """This rank's tables, buffers and scratch, with whatever else came from `arena`."""
        return self.arena.allocated_bytes() + self._plan.nbytes() + self.owned.nbytes + self._space.nbytes()

    def _touched(self, array: np.ndarray) -> np.ndarray:
        team = self._space.team

        def touch(member: int) -> None:
            share = team.share(array.shape[-1], member)
            array[..., share.start : share.stop] = 0

        team.run(touch)
        return array

    def _bands(self, bands: np.ndarray) -> np.ndarray:
        return _input("bands", bands, (len(bands), len(self.owned)), np.complex128)

    def _run(
        self,
        action: str,
        source: np.ndarray | None,
        target: np.ndarray | None,
        field: np.ndarray,
        weights: np.ndarray | None = None,
    ) -> None:
        count = len(next(array for array in (source, target) if array is not None))
        size, slots = self.batch * (2 if self.gamma else 1), self._plan.slots

        def batch(number: int) -> Iterator[None]:
            rows, slot = slice(number * size, (number + 1) * size), number % slots
            block, result = None if source is None else source[rows], None if target is None else target[rows]
            factors = None if weights is None else self._factors(weights[rows], slot)
            values = field[rows] if field.ndim == 2 else field
            steps = self._paired_steps if self.gamma else self._plan.steps
            if self.arena.mode != "staged":
                yield from steps(Batch(action, slot, block, result, values, factors))
                return
            with ExitStack() as stack:
                block = None if block is None else stack.enter_context(self.arena.staged(block, write=False))
                result = (
                    None if result is None else stack.enter_context(self.arena.staged(result, read=False))
                )
                yield from steps(Batch(action, slot, block, result, values, factors))

        # With two slots, one batch computes while the other's messages travel. All ranks take the same turns.
        waiting = map(batch, range(-(-count // size)))
        running = deque(islice(waiting, slots))
        while running:
            steps = running.popleft()
            if next(steps, _FINISHED) is _FINISHED:
                running.extendleft(islice(waiting, 1))
            else:
                running.append(steps)

    def _factors(self, weights: np.ndarray, slot: int) -> np.ndarray:
        factors = self._weights[slot]
        if self.gamma:
            factors.fill(0)
            factors.ravel()[: len(weights)] = weights
        else:
            factors[: len(weights)] = weights[:, None]
        return factors

    def _paired_steps(self, batch: Batch) -> Iterator[None]:
        assert self._pairing
        action, slot, source, target, field, weights = batch
        count = batch.bands
        pairs = self._space.temporary("pairs", slot, (count + 1) // 2, len(self._plan.owned))
        values = (
            self._space.temporary("values", slot, len(pairs), len(self.points)) if field.ndim == 2 else field
        )
        if source is not None:
            self._pairing.combine(source, pairs)
        else:
            values.real, values.imag[: count // 2], values.imag[count // 2 :] = field[::2], field[1::2], 0
        ends = (None if block is None else pairs for block in (source, target))
        yield from self._plan.steps(Batch(action, slot, next(ends), next(ends), values, weights))
        if target is not None:
            self._pairing.separate(pairs, target)
        elif action == "to_real":
            field[::2], field[1::2] = values.real, values.imag[: count // 2]


def _checked(shape: Sequence[int], miller: ArrayLike) -> tuple[Shape, np.ndarray]:
    if len(shape) != 3 or min(shape) < 1:
        raise ValueError(f"the grid must have three positive sizes, not {tuple(shape)}")
    indices = np.asarray(miller)
    if indices.ndim != 2 or indices.shape[1] != 3 or indices.dtype.kind not in "iu":
        raise ValueError(
            f"Miller indices must be integers of shape (n, 3), not {indices.dtype} {indices.shape}"
        )
    return (int(shape[0]), int(shape[1]), int(shape[2])), indices.astype(np.int32, copy=False)


def _require_distinct(miller: np.ndarray, shape: Shape, gamma: bool) -> None:
    flat = np.sort(np.ravel_multi_index(tuple(centred(miller, shape).T), shape))
    if (flat[1:] == flat[:-1]).any():
        fix = "use a larger grid, and give only one of G and -G" if gamma else "use a larger grid"
        raise ValueError(f"two plane waves fall on one point of the {'×'.join(map(str, shape))} grid; {fix}")


def _input(name: str, given: ArrayLike, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Compiled code trusts these shapes, so they are checked here."""
    array = np.asarray(given)
    if array.shape != shape or not np.can_cast(array.dtype, dtype):
        raise ValueError(
            f"{name} must be {np.dtype(dtype)} of shape {shape}, not {array.dtype} {array.shape}"
        )
    return np.ascontiguousarray(array, dtype)


def _output(name: str, given: np.ndarray | None, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    if given is None:
        return np.empty(shape, dtype)
    if (
        given.shape != shape
        or given.dtype != dtype
        or not (given.flags.c_contiguous and given.flags.writeable)
    ):
        raise ValueError(f"{name} must be a writable C-contiguous {np.dtype(dtype)} array of shape {shape}")
    return given
