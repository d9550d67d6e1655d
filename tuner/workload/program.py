"""What one run needs: a command, its environment and its files."""

import shutil
import stat
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class Program:
    argv: list[str]
    env: Mapping[str, str] = field(default_factory=dict)
    # Each by its name in the run's folder.
    copies: Mapping[str, Path] = field(default_factory=dict)
    links: Mapping[str, Path] = field(default_factory=dict)
    texts: Mapping[str, str] = field(default_factory=dict)
    scripts: frozenset[str] = frozenset()  # the texts that must be executable

    def stage(self, folder: Path) -> None:
        for name in (*self.copies, *self.links, *self.texts):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, source in self.copies.items():
            if source.is_dir():
                shutil.copytree(source, folder / name, copy_function=_copy_writable, dirs_exist_ok=True)
            else:
                _copy_writable(source, folder / name)
        for name, source in self.links.items():
            (folder / name).symlink_to(source)
        for name, text in self.texts.items():
            (folder / name).write_text(text, encoding="utf-8", errors="surrogateescape")
            if name in self.scripts:
                (folder / name).chmod(0o755)


def _copy_writable(source: str | Path, target: str | Path) -> None:
    shutil.copyfile(source, target)
    Path(target).chmod(stat.S_IMODE(Path(source).stat().st_mode) | stat.S_IWUSR)
