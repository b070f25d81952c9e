"""The parts of the site's build that decide things. `make docs` is the test of the whole."""

import importlib
import json

import pytest

import molrec_dist as mr
from tests.extras import require_module
from tools.site import checks, links
from tools.site.fields import fields

ROOT, DOCS = links.ROOT, links.DOCS


@pytest.mark.parametrize(
    ("written_in", "shown_in", "text", "expected"),
    [
        (".", "docs", "![a](docs/pictures/a.png)", "![a](pictures/a.png)"),
        (".", "docs", "[`a`](docs/jobs.md#b-c)", "[`a`](jobs.md#b-c)"),
        (".", "docs", "[a](CONTRIBUTING.md)", "[a](reference/contributing.md)"),
        ("docs", "docs", "[a\nb](../notebooks/c.ipynb)", "[a\nb](tutorials/c.ipynb)"),
        ("docs", "docs", "[a](../README.md#limits)", "[a](index.md#limits)"),
        ("docs", "docs", "see [the folder](../deploy)", "see the folder"),
        ("notebooks", "docs/tutorials", "[a](../docs/jobs.md)", "[a](../jobs.md)"),
        ("notebooks", "docs/tutorials", "[a](cloning.ipynb)", "[a](cloning.ipynb)"),
    ],
)
def test_links_lead_within_the_site(written_in, shown_in, text, expected):
    assert links.relink(text, written_in=ROOT / written_in, shown_in=ROOT / shown_in) == expected


def test_code_and_other_links_are_left_alone():
    text = "`f[0](docs)` [a](#b) [c](https://example.org/docs)\n```python\nf[0](docs)\n```\n"
    assert links.relink(text, written_in=ROOT, shown_in=DOCS) == text


def test_what_the_reference_lacks_is_named():
    there = ["mr.open", "mr.open(result at 0)", "molrec simulate strands --out", "GET /jobs"]
    lacking = ["mr.Session.align", "molrec simulate strands --seed", "molrec align --out"]
    names, flags = {"molrec_dist.open"}, {("molrec-simulate-strands", "--out")}
    assert list(checks.missing_from_reference(there + lacking, names, flags)) == lacking


@pytest.mark.parametrize(
    ("html", "faults"),
    [
        ('<script defer src="https://example.org/a.js">', 1),
        ('<link rel="stylesheet" href="//example.org/a.css">', 1),
        ("<pre>Wrote /home/lab/a.zarr</pre>", 1),
        ("<pre>file:///home/lab/a.zarr</pre>", 1),
        ('<a href="https://example.org/home/lab/">a</a> <img src="../a.png">', 0),
    ],
)
def test_a_page_needs_no_network_and_shows_no_local_path(html, faults):
    assert len(list(checks.faults_of_page(html, ["/home/lab"]))) == faults


def test_fields_are_described_by_their_comments_or_their_options():
    def described(kind):
        return {field.name: field.description for field in fields(kind)}

    assert described(mr.extend.Stage)["row_name"].startswith("What a row is")
    assert described(mr.alignment.Polymerase)["max_error_rate"].endswith("curve. Default: 0.5.")
    assert list(described(mr.extend.TraceOptions)) == list(mr.extend.TraceOptions.model_fields)


def test_a_tutorial_is_run_again_only_when_its_code_or_the_package_changes(tmp_path, monkeypatch):
    nbformat = require_module("nbformat")
    require_module("nbclient")
    tutorials = importlib.import_module("tools.site.tutorials")
    monkeypatch.setattr(tutorials, "ROOT", tmp_path)
    monkeypatch.setattr(tutorials, "NOTEBOOKS", tmp_path)
    monkeypatch.setattr(tutorials, "RUNS", tmp_path / "runs")
    (tmp_path / "molrec_dist").mkdir()
    code = "import os, uuid; print(os.path.abspath('r.zarr'), uuid.uuid4())"

    def shown(title, code, *, may_run=True):
        cells = [nbformat.v4.new_markdown_cell(title), nbformat.v4.new_code_cell(code)]
        nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "a.ipynb")
        prose, cell = json.loads(tutorials.pages(may_run=may_run)["tutorials/a.ipynb"])["cells"]
        assert "".join(prose["source"]).startswith(title)
        return "".join(line for output in cell["outputs"] for line in output["text"])

    first = shown("# One", code)
    assert first.startswith("r.zarr ")
    assert shown("# Other prose", code) == first
    assert shown("# One", "print(1)", may_run=False) == ""
    (tmp_path / "molrec_dist" / "new.py").write_text("changed = True")
    assert shown("# One", code, may_run=False) == first
    assert shown("# One", code) not in (first, "")
