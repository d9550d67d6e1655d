"""From a file or a mapping to a checked campaign."""

import difflib
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

from solvers.common.errors import InputError
from solvers.common.yamlfile import Document, read_yaml
from tuner.campaign.schema import CampaignSpec

Source = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Campaign:
    name: str
    spec: CampaignSpec
    folder: Path  # what its paths are relative to
    document: Document

    def error(self, place: str, message: str, index: int | None = None) -> InputError:
        """An error at a dotted key, such as 'workload.files', or at one item of its list."""
        return self.document.error((*place.split("."), *([] if index is None else [index])), message)

    def existing_path(self, given: str, place: str, index: int | None = None) -> Path:
        path = Path(os.path.abspath(self.folder / os.path.expanduser(given)))
        if not os.path.exists(path):
            raise self.error(place, f"{path} does not exist; {_path_fix(given, path)}", index)
        return path


def load_campaign(source: Source) -> Campaign:
    if isinstance(source, Mapping):
        document, folder, stem = Document("campaign", _plain(source)), Path.cwd(), "campaign"
    else:
        path = Path(os.path.expanduser(source))
        document, folder, stem = read_yaml(path), path.absolute().parent, path.stem
    spec = document.validate(CampaignSpec)
    name = spec.name or stem
    if name in (".", "..") or re.search(r"[/\x00-\x1f]", name):
        raise document.error(["name"], "names the results folder, so it cannot be a path; use --out for that")
    return Campaign(name, spec, folder, document)


def _path_fix(given: str, path: Path) -> str:
    if "\\" in given:
        return "write / between folders"
    if "$" in given:
        return "variables are not expanded, so write the path out"
    if ", " in given:
        return f"for several, write [{given}]"
    with suppress(OSError, ValueError):
        names = {name.lower(): name for name in os.listdir(path.parent)}
        for near in difflib.get_close_matches(path.name.lower(), names, n=1, cutoff=0.7):
            return f"paths are relative to the campaign; did you mean {names[near]}?"
    return "paths are relative to the campaign"


def _plain(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {key: _plain(value) for key, value in given.items()}
    if isinstance(given, timedelta):
        return given.total_seconds()
    if isinstance(given, os.PathLike):
        return os.fspath(given)
    if hasattr(given, "tolist"):
        return given.tolist()
    if isinstance(given, set | frozenset):  # in an order that a resumed campaign sees again
        given = sorted(given, key=lambda item: (isinstance(item, str), item))
    if isinstance(given, Iterable) and not isinstance(given, str | bytes | range):
        return [_plain(item) for item in given]
    return given
