"""The tutorials, run in a scratch folder and kept until they or the package change."""

import hashlib
import os
import re
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode

from tools.site.links import DOCS, NOTEBOOKS, ROOT, relink

RUNS = ROOT / ".site" / "tutorials"
_SECONDS_A_CELL = 900


def _code(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def _package_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted((ROOT / "molrec_dist").rglob("*")):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.read_bytes())
    return digest.hexdigest()


def run(path: Path, *, folder: Path | None = None, check: str = "") -> NotebookNode:
    """Run a tutorial, and keep its outputs for the site.

    The tests give the `folder` to run in, and code to `check` it with, as one more cell. A build
    that follows them then has nothing to run.
    """
    notebook = nbformat.read(path, as_version=4)
    notebook.metadata["package_digest"] = _package_digest()
    with tempfile.TemporaryDirectory() as scratch:
        here = os.path.realpath(folder or scratch)
        resources = {"metadata": {"path": here}}
        notebook.cells.append(nbformat.v4.new_code_cell(check))
        NotebookClient(notebook, timeout=_SECONDS_A_CELL, resources=resources).execute()
        notebook.cells.pop()
        # A result names its files in full, but the reader's are in another folder.
        text = re.sub(f"{re.escape(here)}/", "", nbformat.writes(notebook))
    RUNS.mkdir(parents=True, exist_ok=True)
    (RUNS / path.name).write_text(text, encoding="utf-8")
    return nbformat.reads(text, as_version=4)


def _last_run(path: Path, notebook: NotebookNode) -> NotebookNode | None:
    """Only if it was of the same code. The prose may have changed."""
    if not (RUNS / path.name).exists():
        return None
    last = nbformat.read(RUNS / path.name, as_version=4)
    is_same = [cell.source for cell in _code(last)] == [cell.source for cell in _code(notebook)]
    return last if is_same else None


def _page(path: Path, *, may_run: bool) -> str:
    notebook = nbformat.read(path, as_version=4)
    last = _last_run(path, notebook)
    if may_run and (last is None or last.metadata["package_digest"] != _package_digest()):
        print(f"running notebooks/{path.name}", flush=True)
        last = run(path)
    if last is not None:
        for cell, ran in zip(_code(notebook), _code(last), strict=True):
            cell.outputs = ran.outputs
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = relink(cell.source, written_in=NOTEBOOKS, shown_in=DOCS / "tutorials")
    title, _, rest = notebook.cells[0].source.partition("\n")
    download = f"{{download}}`Download this tutorial as a notebook <../../notebooks/{path.name}>`"
    notebook.cells[0].source = f"{title}\n\n{download}\n{rest}"
    # Only a notebook that has run names its language, and the highlighter needs it.
    notebook.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    return nbformat.writes(notebook)


def pages(*, may_run: bool) -> dict[str, str]:
    """Each tutorial with its outputs. If none `may_run`, those of its last run, if any."""
    paths = sorted(NOTEBOOKS.glob("*.ipynb"))
    return {f"tutorials/{path.name}": _page(path, may_run=may_run) for path in paths}
