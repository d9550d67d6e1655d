"""Lattices, k-point sets and FFT grids. Lattice vectors are rows, in bohr."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

Vector = Sequence[float]
Matrix = Sequence[Vector]
Shape = tuple[int, int, int]


class KPoint(NamedTuple):
    fractional: tuple[float, ...]
    weight: float

    @property
    def is_gamma(self) -> bool:
        return not any(self.fractional)


def dot(a: Vector, b: Vector) -> float:
    return sum(x * y for x, y in zip(a, b, strict=True))


def cross(a: Vector, b: Vector) -> Vector:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


def volume(lattice: Matrix) -> float:
    return abs(dot(lattice[0], cross(lattice[1], lattice[2])))


def dual(lattice: Matrix) -> Matrix:
    """The reciprocal vectors without their 2π."""
    normals = [cross(lattice[(i + 1) % 3], lattice[(i + 2) % 3]) for i in range(3)]
    signed_volume = dot(lattice[0], normals[0])
    return [[x / signed_volume for x in normal] for normal in normals]


def monkhorst_pack(divisions: Sequence[int], offset: Vector) -> list[KPoint]:
    """The original set, (2r − q − 1)/2q, so an even grid misses Γ."""
    axes = [
        [(2 * r - q - 1) / (2 * q) + shift for r in range(1, q + 1)]
        for q, shift in zip(divisions, offset, strict=True)
    ]
    return fold_time_reversal(KPoint(point, 1.0) for point in itertools.product(*axes))


def fold_time_reversal(points: Iterable[KPoint]) -> list[KPoint]:
    """One point for each pair k, −k, moved next to the origin, with weights that sum to one."""
    kept: dict[tuple[int, ...], KPoint] = {}
    for fractional, weight in points:
        key = max(_key(fractional), _key([-x for x in fractional]))
        nearest = tuple(x - round(x) if any(key) else 0.0 for x in fractional)
        first = kept.get(key, KPoint(nearest, 0.0))
        kept[key] = KPoint(first.fractional, first.weight + weight)
    total = sum(point.weight for point in kept.values())
    return [KPoint(point.fractional, point.weight / total) for point in kept.values()]


def highest_index(lattice: Matrix, radius: float) -> list[float]:
    """How far a sphere in reciprocal space reaches along each axis, in Miller indices."""
    return [radius * math.hypot(*vector) / (2 * math.pi) for vector in lattice]


def grid_for_sphere(lattice: Matrix, radius: float) -> Shape:
    """The smallest grid with factors 2, 3 and 5 that holds the sphere."""
    a, b, c = (_next_smooth(2 * math.ceil(reach)) for reach in highest_index(lattice, radius))
    return a, b, c


def _next_smooth(least: int) -> int:
    # A number divides a high enough power of 30 if it has no other prime factors.
    return next(n for n in itertools.count(least) if 30 ** n.bit_length() % n == 0)


def _key(fractional: Vector) -> tuple[int, ...]:
    return tuple(round(x * 10**8) % 10**8 for x in fractional)
