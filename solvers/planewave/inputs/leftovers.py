"""What becomes of a keyword that the solver does not act on: a note if harmless, else a refusal."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase

from solvers.common.errors import InputError, suggest
from solvers.planewave.inputs.keywords import Entry, KeywordFile

# Patterns, by the reason why they cannot change a single-point energy or its forces.
_HARMLESS = {
    "it only steers CASTEP's output": (
        "comment iprint write_* print_* *_unit num_dump_cycles elec_dump_file checkpoint backup_interval "
        "num_backup_iter run_time stop popn_* pdos_* calculate_* calc_molecular_dipole devel_code verbosity"
    ),
    "it only steers how CASTEP reaches the answer": (
        "opt_strategy opt_strategy_bias page_wvfns data_distribution num_farms num_proc_in_smp* message_size "
        "continuation reuse elec_restore_file rand_seed elec_method metals_method electronic_minimizer "
        "max_sd_steps max_cg_steps max_diis_steps num_occ_cycles elec_eigenvalue_tol efermi_tol "
        "mix_spin_* mix_metric_q mix_cut_off_energy fft_max_prime_factor nlpot_* pspot_* fixed_npw "
        "nlxc_page_ex_pot nlxc_re_est_k_scrn page_ex_pot species_lcao_states spin_fix min_scf_cycles"
    ),
    "it belongs to a task other than a single point": (
        "geom_* md_* bs_* phonon_* optics_* spectral_* magres_* elnes_* tssearch_* thermo_* tddft_* efield_* "
        "wannier_* excited_state_scissors finite_basis_* basis_de_dloge fix_all_* fix_com fix_vol "
        "*_constraints external_pressure ionic_velocities species_mass species_gamma species_q "
        "positions_*_product positions_*_intermediate supercell_* quanti[sz]ation_axis "
        "secondd_method born_charge_sum_rule raman_* ga_*"
    ),
    "it would only apply with sedc_apply or dipole_correction": "sedc_[!a]* dipole_dir",
    "it only steers the pseudopotentials that CASTEP generates": "relativistic_treatment",
    "convergence is judged by elec_energy_tol": "elec_force_tol",
    "no symmetry but time reversal is used": "symmetry_generate symmetry_ops symmetry_tol",
}

_NO_SPIN = "spin is not supported"
_NO_CHARGE = "the cell must be neutral"
_NO_FIELD = "external fields are not supported"
# Keywords that change the physics: why they are refused, unless they are set to "off".
_UNSUPPORTED = {
    "spin": _NO_SPIN,
    "spin_polari[sz]ed": _NO_SPIN,
    "spin_treatment": _NO_SPIN,
    "spin_orbit_coupling": _NO_SPIN,
    "charge": _NO_CHARGE,
    "external_efield": _NO_FIELD,
    "external_bfield": _NO_FIELD,
    "sedc_*": "dispersion corrections are not supported",
    "dipole_*": "dipole corrections are not supported",
    "hubbard_alpha": "only U is supported",
    "snap_to_symmetry": "atoms are used where they are given",
    "positions_noise": "atoms are used where they are given",
    "cell_noise": "the lattice is used as it is given",
    "basis_precision": "GTH pseudopotentials have no preset cut-offs, so give cut_off_energy",
    "fine_gmax": "there is one grid, set by grid_scale or --fft-grid",
    "elec_temp": "use smearing_width",
    "nlxc_*": "exchange is summed over the k-point grid with Thomas–Fermi screening",
}
_OFF = {"false", "f", "off", "no", "none"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([de][-+]?\d+)?")


def review(file: KeywordFile, *, has_exchange: bool = True) -> list[str]:
    """Notes on the entries that no reader took. Raises for all those that cannot be ignored."""
    harmless = _HARMLESS | ({} if has_exchange else {"the functional has no non-local exchange": "nlxc_*"})
    notes, refusals = [], []
    for name, entry in file.entries.items():
        if why := next((why for why, names in harmless.items() if _matches(name, names.split())), None):
            notes.append(f"{entry.place}: {name} is ignored: {why}")
        elif why := next((why for pattern, why in _UNSUPPORTED.items() if fnmatchcase(name, pattern)), None):
            if not _is_off(entry):
                refusals.append(entry.error(f"would change the physics, and {why}; remove it"))
        else:
            refusals.append(entry.error(f"unknown keyword; {suggest(name, file.asked_for)}"))
    if refusals:
        raise InputError("\n".join(map(str, refusals[:10])))
    return notes


def _matches(name: str, patterns: Iterable[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def require_neutral(counts: Iterable[Entry], electrons: int) -> None:
    """Electron and spin counts may be stated, if they are those of the neutral cell without spin."""
    for entry in counts:
        harmless = {"nelectrons": electrons, "nspins": 1}.get(entry.keyword, electrons / 2)
        if entry.numbers(1) != [harmless]:
            why = _NO_CHARGE if entry.keyword == "nelectrons" else _NO_SPIN
            raise entry.error(
                f"would change the physics, and {why}; these pseudopotentials give {electrons} electrons, "
                f"so remove it or make it {harmless:g}"
            )


def _is_off(entry: Entry) -> bool:
    """A switch that is off, or quantities that are all zero, whatever their unit or label."""
    if entry.rows is None:
        if entry.text.lower().strip(".'\"") in _OFF:
            return True
        text = entry.text
    else:  # a lone word is a unit; in "Fe 1 d: 0", the number before the shell only names an atom
        rows = (row.text for row in entry.rows if len(row.words) > 1 or _NUMBER.match(row.text))
        text = " ".join(re.sub(r"(?i)^\S+\s+\d*\s*(?=[spdf]\s*[:=])", "", row) for row in rows)
    numbers = [float(found[0].replace("d", "e")) for found in _NUMBER.finditer(text.lower())]
    is_empty_block = entry.rows is not None and not text
    return is_empty_block or (bool(numbers) and not any(numbers))
