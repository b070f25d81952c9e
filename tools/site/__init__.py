"""The Sphinx extension that makes one site of the pages, the tutorials and the code.

It writes `docs/tutorials/` and `docs/reference/`, which git ignores, before Sphinx reads them.
"""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sphinx.application import Sphinx


def _write_pages(app: "Sphinx") -> None:
    from tools.site import api, commands, links, tutorials

    pages = api.pages() | commands.pages() | links.pages()
    pages |= tutorials.pages(may_run=app.config.tutorials == "run")
    source = Path(app.srcdir)
    for old in (*source.glob("reference/**/*.*"), *source.glob("tutorials/*.*")):
        old.unlink()
    for name, text in pages.items():
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).write_text(text, encoding="utf-8")


def setup(app: "Sphinx") -> None:
    from pygments.lexers import TextLexer
    from sphinx.config import ENUM

    from tools.site import api, checks, links

    app.add_config_value("tutorials", "run", "env", types=ENUM("run", "skip"))
    app.add_lexer("csv", TextLexer)
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", links.mend_page)
    app.connect("doctree-resolved", api.mend_dashes)
    app.connect("build-finished", checks.check_site)
