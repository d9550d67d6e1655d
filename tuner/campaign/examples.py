"""The shipped example campaigns, for `tune init`."""

import shutil
from importlib import resources
from pathlib import Path

from solvers.common.errors import InputError, suggest
from tuner.campaign.load import load_campaign

_FOLDER = Path(str(resources.files("campaigns")))


def list_examples() -> dict[str, str]:
    """Each example's name, and the comment on its first line."""
    return {
        path.stem: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
        for path in sorted(_FOLDER.glob("*.yaml"))
    }


def write_example(name: str, folder: Path) -> list[Path]:
    """Copy an example and its inputs into a folder. Never overwrites a file that differs."""
    name = name.removesuffix(".yaml")
    if name not in list_examples():
        raise InputError(f"there is no example '{name}'; {suggest(name, list_examples())}")
    copies = {source: folder / source.relative_to(_FOLDER) for source in _files_of(_FOLDER / f"{name}.yaml")}
    for source, target in copies.items():
        if target.exists() and (target.is_dir() or target.read_bytes() != source.read_bytes()):
            raise InputError(f"{target} exists and differs from the example; move it, or use another folder")
    for source, target in copies.items():
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)
    return list(copies.values())


def _files_of(example: Path) -> list[Path]:
    workload = load_campaign(example).spec.workload
    named = [_FOLDER / path for path in (*workload.files, *workload.links, *workload.templates)]
    for main_input in filter(None, (workload.input, workload.replay)):
        # An input's companions share its stem: si8.param goes with si8.cell.
        path = _FOLDER / main_input
        named += [other for other in sorted(path.parent.iterdir()) if other.stem == path.stem]
    inputs = [file for path in named for file in (sorted(path.rglob("*")) if path.is_dir() else [path])]
    return list(dict.fromkeys([example, *filter(Path.is_file, inputs)]))
