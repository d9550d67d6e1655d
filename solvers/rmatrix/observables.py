"""What a run reports: populations, the dipole, and the check that every layout must reproduce. Collective."""

from typing import Any

import numpy as np
from mpi4py import MPI

from solvers.rmatrix.bound import BoundStates
from solvers.rmatrix.region import as_complex
from solvers.rmatrix.simulation import Simulation


def orbital_amplitudes(simulation: Simulation) -> np.ndarray:
    """The whole inner wavefunction as [channel, plane, orbital]."""
    model = simulation.model
    amplitudes = np.zeros((model.channels.count, model.planes, model.orbitals.counts.max()))
    if simulation.inner:
        simulation.inner.add_orbital_amplitudes(amplitudes)
    return _total(simulation, amplitudes)


def absorbed(simulation: Simulation) -> np.ndarray:
    outer = simulation.outer
    return _total(simulation, outer.absorbed.copy() if outer else np.zeros(simulation.model.planes // 2))


def populations(simulation: Simulation) -> list[dict[str, Any]]:
    """One entry a solution. The ionisation yield is None until the pulse is over."""
    model, channels, outer = simulation.model, simulation.model.channels, simulation.outer
    amplitudes = orbital_amplitudes(simulation)
    inside = (np.abs(as_complex(amplitudes)) ** 2).sum(axis=2)
    by_plane = np.zeros((channels.count, model.planes))
    if outer:
        by_plane[outer.channels] = np.einsum("cpi,cpi->cp", outer.values, outer.values)
    outside = _total(simulation, by_plane[:, ::2] + by_plane[:, 1::2])
    initial = as_complex(amplitudes[channels.of_block(channels.initial_block)])
    ground = np.abs(np.einsum("csn,cn->s", initial, simulation.plan.initial_amplitudes)) ** 2
    lost, dipoles = absorbed(simulation), np.array(simulation.dipoles)
    bound = _bound_population(simulation, amplitudes) if simulation.steps_done == model.steps else None
    results = []
    for solution, by_channel in enumerate((inside + outside).T):
        norm = by_channel.sum() + lost[solution]
        results.append(
            {
                "ground_population": ground[solution],
                "population_by_l": np.bincount(
                    channels.electron_l, by_channel, model.case.l_max + 1
                ).tolist(),
                "population_by_ion_state": np.bincount(
                    channels.ion_state, by_channel, len(model.case.ion.states)
                ).tolist(),
                "outer_population": outside[:, solution].sum(),
                "absorbed_population": lost[solution],
                "ionisation_yield": None if bound is None else max(norm - bound[solution], 0.0),
                "norm": norm,
                "dipole": {
                    "time": (model.time_step * np.arange(len(dipoles))).tolist(),
                    "e1": dipoles[:, solution].real.tolist(),
                    "e2": dipoles[:, solution].imag.tolist(),
                },
            }
        )
    return results


def probe(simulation: Simulation) -> dict[str, float]:
    """How much of a wave that fills both regions survives half a step in the peak field.

    After a few steps the electron has reached neither the high channels nor the grid, so the populations
    alone would not show a fault there. The state is put back afterwards.
    """
    regions, propagator = simulation.regions, simulation.propagator
    states, angles = [region.state.copy() for region in regions], propagator.angles
    propagator.angles = np.zeros_like(angles)
    for region in regions:
        region.fill_with_probe()
    waves = [region.state.copy() for region in regions]
    propagator.exponentiate(
        np.exp(0.7j) * np.array([pulse.amplitude for pulse in simulation.model.case.pulses])
    )
    simulation.face_forwards()
    overlaps = np.zeros(2, complex)
    for region, wave, state in zip(regions, waves, states, strict=True):
        overlaps[int(region is simulation.outer)] = region.overlap_with(wave)
        region.state[:] = state
    propagator.angles = angles
    inner, outer = np.abs(_total(simulation, overlaps)).tolist()
    return {"inner_probe": inner, "outer_probe": outer}


def _bound_population(simulation: Simulation, amplitudes: np.ndarray) -> np.ndarray:
    model, comm, outer = simulation.model, simulation.comm, simulation.outer
    states = BoundStates(model)
    smooth = np.zeros((model.channels.count, model.planes, states.width))
    if outer:
        smooth[outer.channels] = states.project(outer.values, outer.points)
    _total(simulation, smooth)
    by_plane = np.zeros(model.planes)
    for symmetry in range(comm.rank, len(model.channels.symmetries), comm.size):
        by_plane += states.population(symmetry, amplitudes, smooth)
    return _total(simulation, by_plane[::2] + by_plane[1::2])


def _total(simulation: Simulation, array: np.ndarray) -> np.ndarray:
    simulation.comm.Allreduce(MPI.IN_PLACE, array)
    return array
