"""Links are written for the repository. Here they are turned into links within the site."""

import os
import re
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
DOCS, NOTEBOOKS = ROOT / "docs", ROOT / "notebooks"
# The files outside docs/ that a page includes, and that page.
_INCLUDED = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}

_INCLUDE = re.compile(r"^<!-- include: (\S+) -->$", re.MULTILINE)
# Code is matched first, so that what only looks like a link in it is left alone.
_CODE_OR_LINK = re.compile(
    r"^```.*?^```|`[^`\n]*`|\[(?P<text>[^\[\]]*)\]\((?P<path>[^\s)#:]+)(?P<anchor>#[^\s)]*)?\)",
    re.MULTILINE | re.DOTALL,
)


def _in_site(target: Path) -> Path:
    if target.parent == NOTEBOOKS and target.suffix == ".ipynb":
        return DOCS / "tutorials" / target.name
    if target.parent == ROOT and target.name in _INCLUDED:
        return DOCS / _INCLUDED[target.name]
    return target


def relink(markdown: str, *, written_in: Path, shown_in: Path) -> str:
    """The text of a file in one folder, for a page in another.

    A link to a folder becomes plain text. Sphinx offers any other file of the repository for
    download, and warns of one that does not exist.
    """

    def mend(found: re.Match[str]) -> str:
        if not found["path"]:
            return found[0]
        target = _in_site((written_in / found["path"]).resolve())
        if target.is_dir():
            return found["text"]
        path = Path(os.path.relpath(target, shown_in)).as_posix()
        return f"[{found['text']}]({path}{found['anchor'] or ''})"

    return _CODE_OR_LINK.sub(mend, markdown)


def mend_page(_app: Any, name: str, source: list[str]) -> None:
    if not (DOCS / f"{name}.md").exists():
        return

    def included(found: re.Match[str]) -> str:
        path = (DOCS / found[1]).resolve()
        return relink(path.read_text(encoding="utf-8"), written_in=path.parent, shown_in=DOCS)

    source[0] = _INCLUDE.sub(included, relink(source[0], written_in=DOCS, shown_in=DOCS))
