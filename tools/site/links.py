"""Links are written for the repository. Here they are turned into links within the site."""

import os
import re
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
DOCS, NOTEBOOKS = ROOT / "docs", ROOT / "notebooks"
# The pages that are kept outside docs/, and where the site has them.
_OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "reference/contributing.md"}

# Code is matched first, so that what only looks like a link in it is left alone.
_CODE_OR_LINK = re.compile(
    r"^```.*?^```|`[^`\n]*`|\[(?P<text>[^\[\]]*)\]\((?P<path>[^\s)#:]+)(?P<anchor>#[^\s)]*)?\)",
    re.MULTILINE | re.DOTALL,
)


def _in_site(target: Path) -> Path:
    if target.parent == NOTEBOOKS and target.suffix == ".ipynb":
        return DOCS / "tutorials" / target.name
    if target.parent == ROOT and target.name in _OUTSIDE:
        return DOCS / _OUTSIDE[target.name]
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


def _outside_page(name: str) -> str:
    text = (ROOT / name).read_text(encoding="utf-8")
    return relink(text, written_in=ROOT, shown_in=(DOCS / _OUTSIDE[name]).parent)


def pages() -> dict[str, str]:
    return {_OUTSIDE["CONTRIBUTING.md"]: _outside_page("CONTRIBUTING.md")}


def mend_page(_app: Any, name: str, source: list[str]) -> None:
    if name == "index":
        source[0] = f"{_outside_page('README.md')}\n{source[0]}"
    elif "/" not in name:
        source[0] = relink(source[0], written_in=DOCS, shown_in=DOCS)
