"""Default settings against much finer ones, over the range of hydrogen-like cases.

python -m tests.solvers.rmatrix.convergence prints the differences.
"""

import numpy as np

from tests.solvers.rmatrix.cases import PULSE_KEYS, finish, simulate, solve

CASES = [
    dict(zip(PULSE_KEYS, values, strict=True))
    for values in (
        (1, 0.057, 1e14, 1, 0, 10),
        (1, 0.114, 5e13, 3, 0, 8),
        (1, 0.25, 2e14, 3, 0.5, 4),
        (1, 0.3, 1e15, 4, 0, 6),
        (1, 0.375, 2e14, 20, 0, 4),
        (1, 0.445, 5e13, 12, 0, 4),
        (1, 0.5, 1e14, 10, 0, 4),
        (1, 0.6, 3e15, 3, -0.3, 4),
        (1, 1.2, 1e17, 3, 0, 6),
        (1, 5, 1e18, 10, 0, 3),
        (0.5, 0.1, 1e12, 6, 0, 4),
        (2, 2.5, 1e16, 6, 1, 3),
        (3, 5, 1e17, 5, 0, 3),
    )
]


def difference(case):
    """The largest change in any population."""
    with simulate(case) as simulation:
        (default,), grid = finish(simulation), simulation.model.grid
        finer = {
            "boundary": 1.2 * grid.boundary,
            "splines": int(1.55 * grid.splines),
            "radius": 1.35 * grid.radius,
            "grid_spacing": grid.spacing / 1.35,
            "time_step": simulation.model.time_step / 2.2,
        }
    converged = solve(case | {"numerics": finer})
    keys = "ground_population", "population_by_l"
    return max(np.abs(np.subtract(default[key], converged[key])).max() for key in keys)


if __name__ == "__main__":
    for each in CASES:
        print(f"{difference(each):.1e}", each, flush=True)
