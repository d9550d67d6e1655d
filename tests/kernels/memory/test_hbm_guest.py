"""High-bandwidth memory for real: an emulated machine whose firmware reports a fast node without CPUs."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, require_package

GUEST = Path(__file__).with_name("guest.py")
MIB = 1 << 20
MACHINE = """
    -machine q35,hmat=on -accel tcg -cpu Nehalem -smp 1 -m 832M -nodefaults -nic none -no-reboot
    -display none -serial stdio
    -object memory-backend-ram,id=main,size=768M -numa node,nodeid=0,cpus=0,memdev=main
    -object memory-backend-ram,id=fast,size=64M -numa node,nodeid=1,memdev=fast,initiator=0
    -numa hmat-lb,initiator=0,target=0,hierarchy=memory,data-type=access-latency,latency=100
    -numa hmat-lb,initiator=0,target=0,hierarchy=memory,data-type=access-bandwidth,bandwidth=90G
    -numa hmat-lb,initiator=0,target=1,hierarchy=memory,data-type=access-latency,latency=120
    -numa hmat-lb,initiator=0,target=1,hierarchy=memory,data-type=access-bandwidth,bandwidth=450G
"""


def add(path, root):
    """Copy a file into the guest's tree, with every link on the way to it."""
    here = Path("/")
    for part in Path(path).parts[1:]:
        here = Path(os.path.normpath(here / part))
        copy = root / here.relative_to("/")
        if here.is_symlink():
            if not copy.is_symlink():
                add(here.parent / here.readlink(), root)
                copy.symlink_to(here.readlink())
            here = here.resolve()
        elif here.is_dir():
            copy.mkdir(exist_ok=True)
        elif here.exists() and not copy.exists():
            shutil.copy2(here, copy)


def build_initramfs(folder):
    root, busybox = folder / "root", shutil.which("busybox")
    root.mkdir()
    settings = {
        "PYTHONPATH": str(ROOT),
        "PRETUNE_CACHE_DIR": str(folder / "cache"),
        "OPENBLAS_NUM_THREADS": "1",
    }
    subprocess.run([sys.executable, GUEST, "--rehearse", folder], env=settings, check=True, timeout=300)
    files = [Path(path) for path in json.loads((folder / "files.json").read_text()) if Path(path).is_file()]
    libraries = {path.resolve() for path in files if ".so" in path.name}
    # The loader asks for libraries by the names of links to them.
    siblings = [path for parent in {path.parent for path in libraries} for path in parent.iterdir()]
    files += [path for path in siblings if path.is_symlink() and path.resolve() in libraries]
    files += [
        *(folder / "cache").iterdir(),
        *Path("/lib64").glob("ld-linux*"),
        *Path(sys.prefix).glob("pyvenv.cfg"),
    ]
    for path in [*files, sys.executable, busybox, "/etc/ld.so.cache", "/lib", "/proc", "/sys", "/dev"]:
        add(path, root)
    command = ["env", *(f"{name}={value}" for name, value in settings.items()), sys.executable, GUEST, folder]
    steps = [
        "mount -t proc proc /proc",
        "mount -t sysfs sys /sys",
        "mount -t devtmpfs dev /dev",
        "mkdir /dev/shm",
    ]
    steps += ["ip link set lo up", shlex.join(map(str, command)), "poweroff -f"]
    (root / "init").write_text(f"#!{busybox} sh\n" + "".join(f"{busybox} {step}\n" for step in steps))
    (root / "init").chmod(0o755)
    with (folder / "initramfs").open("wb") as archive:
        subprocess.run(
            f"find . | {busybox} cpio -o -H newc", shell=True, cwd=root, stdout=archive, check=True
        )
    shutil.rmtree(root)
    return folder / "initramfs"


@pytest.mark.slow
def test_the_solver_fills_high_bandwidth_memory_and_reports_the_spill(tmp_path):
    kernels = [path for path in Path("/boot").glob("vmlinuz-*") if os.access(path, os.R_OK)]
    require_package("qemu-system-x86", program="qemu-system-x86_64")
    require_package("busybox-static", program="busybox")
    require_package("linux-image-cloud-amd64", present=bool(kernels))
    initramfs = build_initramfs(tmp_path)
    boot = ["-kernel", max(kernels), "-initrd", initramfs, "-append", "console=ttyS0 quiet panic=-1"]
    done = subprocess.run(
        ["qemu-system-x86_64", *MACHINE.split(), *boot],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=900,
    )
    initramfs.unlink()
    assert "RESULTS" in done.stdout, done.stdout[-4000:] + done.stderr
    results = json.loads(done.stdout.partition("RESULTS")[2].splitlines()[0])
    placed = {name: result["memory"] for name, result in results.items()}
    print(json.dumps(placed, indent=1))

    band_bytes = 2 * 16 * results["main"]["plane_waves"]
    assert "node 1: 0.1 GiB of high-bandwidth memory, 461 GB/s" in placed["main"]["tiers"]
    assert placed["main"]["hbm_bytes"] == 0
    assert placed["fits"]["hbm_bytes"] > 16 * band_bytes
    assert placed["fits"]["spilled_bytes"] == placed["staged"]["spilled_bytes"] == 0
    assert 48 * MIB < placed["spills"]["hbm_bytes"] <= 64 * MIB
    assert placed["spills"]["hbm_bytes"] + placed["spills"]["spilled_bytes"] > 400 * band_bytes
    assert 0 < placed["staged"]["hbm_bytes"] < 16 * MIB
    assert results["fits"]["check"] == results["main"]["check"]
    assert results["spills"]["check"] == results["staged"]["check"]
