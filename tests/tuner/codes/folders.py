"""Users' folders for the two codes, and ways to look at what tune makes of them."""

import shlex
import subprocess
import sys
from pathlib import Path

from tuner.campaign.load import load_campaign
from tuner.machine.load import load_machine
from tuner.plan import make_plan
from tuner.space.build import build_knobs
from tuner.workload.kinds import build_workload, with_implied
from tuner.workload.rules import LiveRules

CONF = """\
&InputData
no_of_pes_to_use_inner = 1   ! it's a small case: no_of_pes_to_use_inner = 99 is too many
no_of_pes_to_use_outer = 2
no_of_omp_threads_inner = 1
no_of_omp_threads_outer = 1
x_last_master = 100, x_last_others = 150
deltar = 0.08d0
version_root = 'Né/on ! final_t = 1'
final_t = 50.0
steps_per_run_approx = 5000
checkpts_per_run = 10
timings_desired = .false.
/
"""
PARAM = """\
! Two ions, at 5 Å
task : GeometryOptimisation
cut_off_energy : 300 eV
max_scf_cycles : 50
opt_strategy : speed
"""
CELL = "%block species_pot\nSi ../pots/Si.usp\nO C19\n%endblock species_pot\nkpoint_mp_grid 2 2 2\n"

# How an editor may save the same text.
SAVINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0").encode(),
}


def rmt_folder(root, conf=CONF):
    folder = root / "néon run"
    (folder / "state").mkdir(parents=True)
    (folder / "input.conf").write_text(conf, encoding="utf-8")
    (folder / "H").write_text("hamiltonian")
    for old_output in ("state/psi", "pop_all.case", "timing_inner.case"):
        (folder / old_output).write_text("1.0 2.0\n")
    _install("stand_in_rmt.py", folder / "rmt.x")
    return folder


def castep_folder(root, param=PARAM):
    folder = root / "côté run"
    folder.mkdir()
    (root / "pots").mkdir()
    (root / "pots/Si.usp").write_text("potential")
    (folder / "si.cell").write_text(CELL)
    (folder / "si.param").write_text(param, encoding="utf-8")
    _install("stand_in_castep.py", folder / "castep.mpi")
    return folder


def _install(stand_in, path):
    path.write_text(
        f'#!/bin/sh\nexec {shlex.join([sys.executable, str(Path(__file__).parent / stand_in)])} "$@"\n'
    )
    path.chmod(0o755)


def campaign_for(code, given, workload=(), **keys):
    workload = {"code": code, "input": str(given), **dict(workload)}
    return {"machine": {"cores_per_node": 32}, "workload": workload, **keys}


def rules_of(keys):
    campaign = load_campaign(keys)
    workload = build_workload(campaign, load_machine(campaign))
    return LiveRules(workload, build_knobs(campaign, campaign.spec.knobs or workload.default_knobs()))


def implied_by(keys):
    campaign = load_campaign(keys)
    return with_implied(campaign, load_machine(campaign)).spec


def notes_of(keys):
    """What a user sees before the first run."""
    return "\n".join(make_plan(keys).backend.notes)


def contents(*folders):
    return {path: path.is_file() and path.read_bytes() for folder in folders for path in folder.rglob("*")}


def run_job(results, folder):
    done = subprocess.run(["sh", results / "job.sh", folder], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


def castep_output(*timers, heading=" Calculation parallelised over 4 processes.\n"):
    """One run with one SCF loop. The first timer is that of the row `Initial`."""
    return " Run started: today\n" + heading + scf_loop(*timers)


def scf_loop(*timers):
    rows = (
        f"{cycle or 'Initial':>7} {-10 - cycle:.8E}  1.0E+000 {timer}  <-- SCF\n"
        for cycle, timer in enumerate(timers)
    )
    return "SCF loop      Energy      Energy gain       Timer   <-- SCF\n" + "".join(rows)
