"""The manual explains every status, and its tables of thresholds hold the code's values."""

import importlib
import re
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.jobs.status import State

ROOT = Path(__file__).parents[1]
PAGES = {page.stem: page.read_text("utf-8") for page in sorted(ROOT.glob("docs/*.md"))}
# Each set of statuses: the page that explains it, and the heading of its table's first column.
EXPLAINED = {
    "alignment.variables.Status": ("alignment", "`status`"),
    "alignment.joint.variables.CellStatus": ("cells", "`cell_status`"),
    "alignment.joint.variables.Anchor": ("cells", "`cell_anchor`"),
    "alignment.calibration.variables.Status": ("calibration", "`status`"),
    "alignment.simulation.strands.Status": ("simulation", "`status`"),
    "cloning.options.Status": ("cloning", "`status`"),
    "jobs.schema.RowStatus": ("studies", "`status`"),
    "timecells.options.Status": ("timecells", "`status`"),
    "timecourse.decoding.Status": ("timecourse", "`status`"),
    "traces.job.Status": ("traces", "`status`"),
    "traces.similarity_job.Status": ("traces", "`status`"),
    "traces.map_job.Status": ("extending", "`status`"),
}


def find(path):
    """A name in the package; or, with no dots, one of alignment's constants. `.0` is an item."""
    owner, _, name = path.rpartition(".")
    if name.isdigit():
        return find(owner)[int(name)]
    return getattr(importlib.import_module(f"molrec_dist.{owner}") if owner else CONSTANTS, name)


def rows(page, *headings):
    for table in re.findall(r"(?:^\|.*\n)+", PAGES[page], re.MULTILINE):
        head, _, *body = (
            [cell.strip() for cell in line.strip("|").split("|")] for line in table.splitlines()
        )
        if tuple(head) == headings:
            yield from body


def advised(page, heading):
    """The names whose row has a sentence of meaning and one of advice."""
    return {
        name
        for names, *sentences in rows(page, heading, "Meaning", "What to do")
        if all(sentence.endswith(".") for sentence in sentences)
        for name in re.findall(r"`(\w+)`", names)
    }


def test_every_set_of_statuses_has_a_page():
    package = ROOT / "molrec_dist"
    declared = {
        ".".join([*module.relative_to(package).with_suffix("").parts, name])
        for module in package.rglob("*.py")
        for name in re.findall(
            r"^class (\w*Status|Anchor)\(Int\w+\)", module.read_text("utf-8"), re.MULTILINE
        )
    }
    assert declared == set(EXPLAINED)


@pytest.mark.parametrize("path", EXPLAINED)
def test_every_status_says_what_to_do(path):
    assert {name.lower() for name in find(path).__members__} <= advised(*EXPLAINED[path])


def test_every_state_of_a_job_says_what_to_do():
    assert advised("jobs", "State") == set(get_args(State))
    assert advised("jobs", "`status`") == {"not_computed"}


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if "| Threshold |" in text])
def test_thresholds_are_those_of_the_code(page):
    """Each row ends with a comment that names the constants which its value states."""
    table = list(rows(page, "Threshold", "Value", "Reason"))
    assert table
    for label, value, reason in table:
        stated = [
            float(number) / (100 if percent else 1)
            for number, percent in re.findall(r"(\d+(?:\.\d+)?)(%?)", value)
        ]
        for name in re.search(r"<!--(\S+)-->$", reason)[1].split(","):
            for number in np.abs(np.atleast_1d(find(name))):
                assert np.isclose(stated, number).any(), f"{label}: {name} is {number}"


def headings(page):
    prose = re.sub(r"^```.*?^```", "", PAGES[page], flags=re.MULTILINE | re.DOTALL)
    titles = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES)
def test_links_to_headings_find_them(page):
    for target, heading in re.findall(r"\]\((?:([\w-]+)\.md)?#([^)]+)\)", PAGES[page]):
        assert heading in headings(target or page)
