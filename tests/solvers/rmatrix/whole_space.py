"""An independent solution: no boundary, no B-splines, no coupled angular momenta and no Arnoldi.

The state is a dense array over |ion state, its M> |l m> and the points of one finite-element DVR that
covers all space. Angular matrices come from quadrature, and time steps from scipy's Runge-Kutta.
Nothing is imported from the solver. A case is the plain mapping that its YAML file holds.
"""

import itertools

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp
from scipy.sparse.csgraph import connected_components
from scipy.special import sph_harm_y

NODES = 12


def radial_grid(radius, width):
    """Points and the kinetic matrix of Gauss-Lobatto elements that widen away from the nucleus."""
    polynomial = legendre.Legendre.basis(NODES - 1)
    x = np.concatenate([[-1], polynomial.deriv().roots(), [1]])
    p = polynomial(x)
    w = 2 / (NODES * (NODES - 1) * p**2)
    slope = np.outer(p, 1 / p) / (np.subtract.outer(x, x) + np.eye(NODES)) - np.eye(NODES)
    slope -= np.diag(slope.sum(axis=1))
    edges = [0, width / 16, width / 4, width / 1.5]
    while edges[-1] < radius:
        edges.append(edges[-1] + width)
    count = (len(edges) - 1) * (NODES - 1) + 1
    r, mass, kinetic = np.zeros(count), np.zeros(count), np.zeros((count, count))
    for element, (a, b) in enumerate(itertools.pairwise(edges)):
        own = slice(element * (NODES - 1), element * (NODES - 1) + NODES)
        r[own] = a + (b - a) * (x + 1) / 2
        mass[own] += w * (b - a) / 2
        kinetic[own, own] += (slope.T * w) @ slope / (b - a)
    return r[1:-1], (kinetic / np.sqrt(np.outer(mass, mass)))[1:-1, 1:-1]


def clebsch_gordan(j1, j2, j):
    """table[j1 + m1, j2 + m2, j + m], by lowering the state that the raising operator annihilates."""

    def raising(n):
        return np.diag([np.sqrt(n * (n + 1) - m * (m + 1)) for m in range(-n, n)], -1)

    up = np.kron(raising(j1), np.eye(2 * j2 + 1)) + np.kron(np.eye(2 * j1 + 1), raising(j2))
    top = np.flatnonzero(np.add.outer(np.arange(-j1, j1 + 1), np.arange(-j2, j2 + 1)).ravel() == j)
    state = np.zeros(len(up))
    state[top] = np.linalg.svd(up[:, top])[2][-1]
    states = [state * np.sign(state[top[-1]])]
    for _ in range(2 * j):
        lowered = up.T @ states[0]
        states.insert(0, lowered / np.linalg.norm(lowered))
    return np.array(states).T.reshape(2 * j1 + 1, 2 * j2 + 1, -1)


class Angular:
    """Operators on |ion state, its M> |l m>."""

    def __init__(self, case, only_m_zero):
        self.ion = case.get("ion", {"states": [{"energy": 0, "angular_momentum": 0}]})
        self.momenta = [state["angular_momentum"] for state in self.ion["states"]]
        self.cores = [(a, m) for a, n in enumerate(self.momenta) for m in range(-n, n + 1)]
        self.waves = [(n, m) for n in range(case["l_max"] + 1) for m in range(-n, n + 1)]
        self.waves = [(n, m) for n, m in self.waves if m == 0 or not only_m_zero]
        z, weights = legendre.leggauss(case["l_max"] + 4)
        azimuths = np.linspace(0, 2 * np.pi, 2 * case["l_max"] + 8, endpoint=False)
        self.theta, self.phi = (each.ravel() for each in np.meshgrid(np.arccos(z), azimuths))
        self.weights = np.tile(weights, len(azimuths)) * 2 * np.pi / len(azimuths)
        self.harmonics = np.array([sph_harm_y(n, m, self.theta, self.phi) for n, m in self.waves])

    def electron(self, rank, q):
        values = np.sqrt(4 * np.pi / (2 * rank + 1)) * sph_harm_y(rank, q, self.theta, self.phi)
        matrix = ((self.harmonics.conj() * self.weights * values) @ self.harmonics.T).real
        return np.where(np.abs(matrix) > 1e-12, matrix, 0)

    def core(self, rank, q):
        def given(q):
            matrix = np.zeros((len(self.cores),) * 2)
            for multipole in self.ion.get("multipoles", []):
                a, b = (number - 1 for number in multipole["between"])
                if multipole.get("rank", 1) == rank:
                    la, lb = self.momenta[a], self.momenta[b]
                    rows, columns = self.cores.index((a, -la)), self.cores.index((b, -lb))
                    block = clebsch_gordan(lb, rank, la)[:, rank + q].T * multipole["moment"]
                    block /= np.sqrt(2 * la + 1) * (2 if a == b else 1)
                    matrix[rows : rows + 2 * la + 1, columns : columns + 2 * lb + 1] = block
            return matrix

        return given(q) + (-1) ** q * given(-q).T

    def axes(self, component, is_linear):
        if is_linear:
            return [component(0)]
        return [(component(-1) - component(1)) / np.sqrt(2), 1j * (component(-1) + component(1)) / np.sqrt(2)]

    def initial(self, momentum, total, m):
        table, core = clebsch_gordan(self.momenta[0], momentum, total), self.momenta[0]
        return np.array(
            [
                table[core + ma, momentum + ml, total + m] if (a, n) == (0, momentum) else 0
                for (a, ma), (n, ml) in itertools.product(self.cores, self.waves)
            ]
        )


def solve(case, *, radius, width, cutoff):
    """`width` is that of an element. Radial states above the energy `cutoff` are left out."""
    initial = {"n": 1, "l": 0, "m": 0} | case.get("initial", {})
    ellipticity, omega = case.get("ellipticity", 0), case["photon_energy"]
    is_linear = ellipticity == 0
    angular = Angular(case, is_linear and "ion" not in case and initial["m"] == 0)
    total = initial.get("total_l", abs(angular.momenta[0] - initial["l"]))
    seed = angular.initial(initial["l"], total, initial["m"])
    r, kinetic = radial_grid(radius, width)

    cores, waves = np.eye(len(angular.cores)), np.eye(len(angular.waves))
    directions = angular.axes(lambda q: np.kron(cores, angular.electron(1, q)), is_linear)
    ion_dipoles = angular.axes(lambda q: np.kron(angular.core(1, q), waves), is_linear)
    ranks = {multipole.get("rank", 1) for multipole in angular.ion.get("multipoles", [])}
    static = [
        sum((-1) ** q * np.kron(angular.core(k, q), angular.electron(k, -q)) for q in range(-k, k + 1))
        for k in ranks
    ]
    shapes = [r**k / (r**2 + angular.ion.get("radius", 1) ** 2) ** (k + 0.5) for k in ranks]

    group = connected_components(sum(map(np.abs, directions + ion_dipoles + static)) > 1e-12)[1]
    kept = np.isin(group, group[np.abs(seed) > 1e-12])
    directions, ion_dipoles, static = (
        [matrix[kept][:, kept] for matrix in each] for each in (directions, ion_dipoles, static)
    )
    labels = [(a, n) for (a, _), (n, _) in itertools.product(angular.cores, angular.waves)]
    ion_state, momentum = np.array(labels)[kept].T

    terms = case.get("screening", [])
    charge = case["charge"] + sum(
        s["strength"] * r ** s.get("power", 0) * np.exp(-s["decay"] * r) for s in terms
    )
    spectra = [
        np.linalg.eigh(kinetic + np.diag(n * (n + 1) / (2 * r**2) - charge / r))
        for n in range(case["l_max"] + 1)
    ]
    size = (spectra[0][0] < cutoff).sum()
    bases = np.array([spectra[n][1][:, :size] for n in momentum])
    thresholds = np.array([state["energy"] for state in angular.ion["states"]])
    energies = np.array([spectra[n][0][:size] for n in momentum]) + thresholds[ion_state, None]

    def transform(matrices, psi):
        return (matrices @ psi[..., None].view(float)).view(complex)[..., 0]

    # The field-free eigenstates, one dense matrix for each set of channels that the ion mixes.
    group = connected_components(np.eye(len(momentum)) + sum(map(np.abs, static)) > 1e-12)[1]
    eigenstates = []
    for members in (np.flatnonzero(group == each) for each in np.unique(group)):
        matrix = np.diag(energies[members].ravel())
        for coupling, shape in zip(static, shapes, strict=True):
            matrix += np.block(
                [[coupling[i, j] * (bases[i].T * shape) @ bases[j] for j in members] for i in members]
            )
        eigenstates.append((members, *np.linalg.eigh(matrix)))
    guess = np.outer(seed[kept], np.eye(size)[initial["n"] - initial["l"] - 1])
    shares = [guess[members].ravel() @ vectors for members, _, vectors in eigenstates]
    level = np.concatenate([values for _, values, _ in eigenstates])[np.abs(np.concatenate(shares)).argmax()]
    start = np.zeros(guess.shape, complex)
    for (members, values, vectors), share in zip(eigenstates, shares, strict=True):
        start[members] = (vectors @ (share * (np.abs(values - level) < 1e-9))).reshape(-1, size)
    start /= np.linalg.norm(start)

    duration = 2 * np.pi * case["cycles"] / omega
    peak = np.sqrt(case["intensity"] / 3.50944758e16 / (1 + ellipticity**2))

    def dipole_terms(on_grid):
        return [n @ on_grid * r + d @ on_grid for n, d in zip(directions, ion_dipoles, strict=True)]

    def rate(t, flat):
        psi, angle = flat.reshape(start.shape), omega * t + case.get("phase", 0)
        field = (
            peak * np.sin(np.pi * t / duration) ** 2 * np.array([np.cos(angle), ellipticity * np.sin(angle)])
        )
        on_grid = transform(bases, psi)
        coupled = sum(e * term for e, term in zip(field, dipole_terms(on_grid), strict=False))
        coupled += sum(coupling @ on_grid * shape for coupling, shape in zip(static, shapes, strict=True))
        return -1j * ((energies - level) * psi + transform(bases.swapaxes(1, 2), coupled)).ravel()

    end = solve_ivp(rate, (0, duration), start.ravel(), "DOP853", t_eval=[duration], rtol=1e-9, atol=1e-10)
    psi = end.y[:, 0].reshape(start.shape).copy()
    by_channel, on_grid = (np.abs(psi) ** 2).sum(axis=1), transform(bases, psi)
    bound = sum(
        (np.abs(psi[members].ravel() @ vectors[:, values < thresholds[0]]) ** 2).sum()
        for members, values, vectors in eigenstates
    )
    return {
        "initial_energy": level,
        "ground_population": abs(np.vdot(start, psi)) ** 2,
        "population_by_l": np.bincount(momentum, by_channel),
        "population_by_ion_state": np.bincount(ion_state, by_channel),
        "ionisation_yield": 1 - bound,
        "last_dipole": [np.vdot(on_grid, term).real for term in dipole_terms(on_grid)],
    }
