"""Turns sections into one file that needs no network."""

import base64
import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import jinja2

from tuner.report.html.blocks import Section

_HERE = Path(__file__).parent


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template("page.html.j2")


def write_page(path: Path, title: str, subtitle: str, sections: Sequence[Section | None]) -> None:
    """Sections that are None do not apply, and are left out."""
    script = (_HERE / "sort.js").read_text(encoding="utf-8")
    page = _template().render(
        title=title,
        subtitle=subtitle,
        sections=[section for section in sections if section],
        style=(_HERE / "style.css").read_text(encoding="utf-8"),
        script=script,
        # The page's policy lets this one script run, and nothing be fetched.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    path.write_text(page, encoding="utf-8", errors="replace")
