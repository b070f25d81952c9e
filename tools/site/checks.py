"""What the built site must hold, and must not. Each fault is a warning, which fails the build."""

import re
import sys
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from tools.site.links import ROOT

# The tests keep it equal to the code's interface, and the reference is not made from it.
_INTERFACE = ROOT / "tests" / "promises" / "interface.txt"
_FETCHED = re.compile(r"<(?:script|img|link)\b[^>]*\b(?:src|href)=\"((?:https?:)?//[^\"]*)")


def missing_from_reference(
    interface: list[str], names: Collection[str], flags: Collection[tuple[str, str]]
) -> Iterator[str]:
    """The lines of the pinned interface that name something which the site does not describe."""
    for line in interface:
        if line.startswith("mr.") and "(" not in line:
            if line.replace("mr", "molrec_dist", 1) not in names:
                yield line
        elif line.startswith("molrec "):
            *command, flag = line.split()
            if flag.startswith("-") and ("-".join(command), flag) not in flags:
                yield line


def faults_of_page(html: str, folders: Collection[str]) -> Iterator[str]:
    yield from (f"it needs the network for {url}" for url in _FETCHED.findall(html))
    for folder in folders:
        if found := re.search(rf"(?<![\w.]){re.escape(folder)}/[^\s<]*", html):
            yield f"it shows a path of this machine, {found[0]}"


def check_site(app: Any, error: Exception | None) -> None:
    from sphinx.util import logging

    if error is not None:
        return
    warn = logging.getLogger(__name__).warning
    names, flags = app.env.domaindata["py"]["objects"], app.env.domaindata["std"]["progoptions"]
    interface = _INTERFACE.read_text().splitlines()
    for line in missing_from_reference(interface, names, flags):
        warn(f"The reference lacks `{line}`. Describe it in its docstring.")
    folders = {str(ROOT), sys.prefix, sys.base_prefix, str(Path.home()), tempfile.gettempdir()}
    for page in sorted(Path(app.outdir).rglob("*.html")):
        for fault in faults_of_page(page.read_text(encoding="utf-8"), folders - {"/", "/usr"}):
            warn(f"{page.relative_to(app.outdir)}: {fault}")
