"""The bands and the potential. Each value depends on its place alone, so every layout solves one problem."""

from typing import Any

import numpy as np

from kernels.fft import Options
from kernels.fft.layout import Shape, sphere
from kernels.fft.transform import Transform

_CHUNK = 1 << 16


class BandBlock:
    def __init__(self, comm: Any, shape: Shape, count: int, options: Options) -> None:
        miller = sphere(shape)
        self._comm, self.plane_waves = comm, len(miller)
        self.transform = Transform(comm, shape, miller, options)
        self.bands, self.result = self.transform.new_bands(count), self.transform.new_bands(count)
        self.potential = self.transform.new_field()
        own = miller[self.transform.owned]
        self._weights = 1.5 + np.sin(own @ [1.0, 2.3, 0.7])
        fill_bands(self.bands, own, shape)
        self.bands /= np.sqrt(self.plane_waves)
        for start in range(0, len(self.potential), _CHUNK):
            part = slice(start, start + _CHUNK)
            self.potential[part] = potential_at(self.transform.points[part], shape)

    def step(self) -> None:
        self.transform.apply_potential(self.bands, self.potential, self.result)

    def check(self) -> float:
        """The mean over bands of Σ w(G) |ψ + Vψ|², which a wrong value, phase or place would change."""
        total = sum(
            self._weights @ abs(band + result) ** 2
            for band, result in zip(self.bands, self.result, strict=True)
        )
        return float(self._comm.allreduce(total)) / len(self.bands)


def fill_bands(bands: np.ndarray, miller: np.ndarray, shape: Shape) -> None:
    """Chirps of modulus one, different for each band, which spread over the whole cell."""
    x, y, z = miller.T % np.array(shape)[:, None]
    for number, band in enumerate(bands):
        along_x, along_y, along_z = (
            np.exp(1j * (0.37 * (axis + 1) + 0.11 * number) * np.arange(n) ** 2)
            for axis, n in enumerate(shape)
        )
        band[:] = along_x[x] * along_y[y] * along_z[z]


def potential_at(points: np.ndarray, shape: Shape) -> np.ndarray:
    """Rough and without symmetry, so that it couples every plane wave to every other."""
    x, y, z = (
        np.cos(axis + 0.9 * np.arange(n) ** 2)[index]
        for axis, (n, index) in enumerate(zip(shape, np.unravel_index(points, shape), strict=True))
    )
    return 0.5 + x * y + y * z - z * x
