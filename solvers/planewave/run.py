"""One run: the SCF cycles with their step lines, then the report."""

import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from kernels.timing import timer
from solvers.common.runtime import emit, write_json
from solvers.planewave.inputs.system import System
from solvers.planewave.inputs.units import HARTREE_IN_EV
from solvers.planewave.kohn_sham import KohnSham
from solvers.planewave.layout import Layout
from solvers.planewave.scf import Cycle, SelfConsistency

WORLD = MPI.COMM_WORLD
NOT_CONVERGED = 1  # the exit status
_TOP_BAND_LIMIT = 1e-3  # electrons in the highest band above which more bands would change the energy


def run(
    system: System, knobs: Mapping[str, Any], *, cycles: int | None, json: Path | None, profile: bool
) -> int:
    timer.depth = 2 if profile else 0
    timer.reset()
    _introduce(system, knobs)
    loop = SelfConsistency(KohnSham(system, Layout(WORLD, system.grid, knobs)))
    for step in range(1, (cycles or system.parameters.max_cycles) + 1):
        started = time.perf_counter()
        cycle = loop.cycle()
        seconds = WORLD.allreduce(time.perf_counter() - started, MPI.MAX)
        _say(f"SCF {step:3}  energy {cycle.energy:19.10f} Ha  error {cycle.error:8.1e} Ha  {seconds:9.3f} s")
        # The first cycle also loads code and touches memory, and with exchange it starts from plain LDA.
        emit(step=step, seconds=seconds, **({"warmup": True} if step == 1 and cycles != 1 else {}))
        if loop.is_converged and not cycles:
            break
    result = _result(loop, knobs)
    loop.close()
    if profile:
        result["profile"] = timer.profile()
    _summarise(system, result)
    if profile:
        _say(f"\nProfile of rank 0\n{timer.table()}")
    # After the summary, so that a full disk does not lose the answer.
    if json:
        write_json(json, result)
    if result["converged"] or cycles:
        emit(check={"energy": result["energy_ha"]})
        return 0
    if WORLD.rank == 0:
        print(
            f"error: the SCF did not converge in {len(loop.cycles)} cycles (error {cycle.error:.1e} Ha); "
            + _advice(cycle),
            file=sys.stderr,
            flush=True,
        )
    return NOT_CONVERGED


def _advice(last: Cycle) -> str:
    if last.error < 1e-17 * abs(last.energy):
        return "the energy has settled to within rounding, so raise elec_energy_tol"
    return "raise max_scf_cycles, lower mix_charge_amp, or for a metal use smearing and more bands"


def _say(text: str) -> None:
    if WORLD.rank == 0:
        print(text, flush=True)


def _introduce(system: System, knobs: Mapping[str, Any]) -> None:
    cell, groups = system.cell, knobs["kpoint_groups"]
    for note in cell.notes + system.parameters.notes:
        _say(f"note: {note}")
    potentials = ", ".join(f"{species} {potential.name}" for species, potential in cell.potentials.items())
    _say(
        f"{system.parameters.functional}{' + U' * bool(cell.hubbard)}; {potentials}\n"
        f"atoms {len(cell.atoms)}, electrons {cell.electrons}, bands {system.bands}, "
        f"k-points {len(cell.kpoints)}, plane waves about {system.plane_waves:,}, "
        f"grid {'x'.join(map(str, system.grid))}\n"
        f"k-point groups {groups} x ranks {WORLD.size // groups} x threads {knobs['threads']}"
    )


def _result(loop: SelfConsistency, knobs: Mapping[str, Any]) -> dict[str, Any]:
    problem, last = loop.problem, loop.cycles[-1]
    system, terms, kinetic = problem.system, dict(last.terms), problem.kinetic_energy()
    return {
        "energy_ha": last.energy,
        "forces_ha_per_bohr": problem.forces().tolist(),
        "converged": loop.is_converged,
        "cycles": len(loop.cycles),
        "terms_ha": {"kinetic": kinetic, "nonlocal": terms.pop("one_electron") - kinetic, **terms},
        "fermi_level_ha": problem.filling.fermi_level,
        "kpoints": [point._asdict() for point in system.cell.kpoints],
        "eigenvalues_ha": problem.energies[:, : system.bands].tolist(),
        "occupations": problem.filling.occupations[:, : system.bands].tolist(),
        "fft_grid": system.grid,
        "pseudopotentials": {
            species: potential.name for species, potential in system.cell.potentials.items()
        },
        "ranks": WORLD.size,
        "knobs": dict(knobs),
        "memory": problem.layout.arena.report(),
    }


def _summarise(system: System, result: Mapping[str, Any]) -> None:
    lines = ["", "Energy (Ha)"]
    lines += [f"  {name:<10}{value:19.10f}" for name, value in result["terms_ha"].items() if value]
    lines += ["", "Forces (Ha/bohr)"]
    for atom, force in zip(system.cell.atoms, result["forces_ha_per_bohr"], strict=True):
        lines.append(f"  {atom.species:<6}" + "".join(f"{component:z14.8f}" for component in force))
    state = "Converged" if result["converged"] else "NOT converged"
    energy = result["energy_ha"]
    lines += [
        "",
        f"{state} after {result['cycles']} cycles: {energy:.10f} Ha ({energy * HARTREE_IN_EV:.6f} eV)",
    ]
    top = max(row[-1] for row in result["occupations"])
    if system.parameters.smearing and top > _TOP_BAND_LIMIT:
        lines.append(f"warning: the highest band holds {top:.2g} electrons; raise nbands")
    _say("\n".join(lines))
