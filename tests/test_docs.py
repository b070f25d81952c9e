"""Every `sh` and `python` block of the README and the docs runs, and every link leads somewhere.

A `console` block needs a service, Slurm or containers, which have tests of their own.
"""

import contextlib
import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

from molrec_dist.cli.main import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def molrec(arguments):
    with pytest.raises(SystemExit) as ended:
        run(arguments)
    assert ended.value.code == 0, arguments


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("docs")):
        molrec(["demo"])
    return folder


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    text, names = page.read_text(), {}
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists()
    for language, block in re.findall(
        r"^```(sh|python)\n(.*?)^```", text, re.MULTILINE | re.DOTALL
    ):
        if language == "python":
            exec(block, names)
            continue
        for line in block.replace("\\\n", " ").splitlines():
            if not (words := shlex.split(line, comments=True)):
                continue
            program, *arguments = words
            # `make` and `pip` are how these tests came to run.
            assert program in ("molrec", "make", "pip")
            if program == "molrec":
                molrec(arguments)
    pyplot.close("all")
