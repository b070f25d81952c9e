from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import molrec_dist as mr

HOSTILE = '<script>alert("x")</script> $\\nosuch$ 神経'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def result(experiment):
    return mr.alignment.align(experiment.strands, experiment.templates, matrices=[3])


def test_the_page_is_self_contained_and_names_stay_text(result, tmp_path):
    names = [f"{HOSTILE}{row}" for row in range(12)]
    renamed = result.assign_coords(strand=names).assign(cell_of_strand=("strand", names))
    page = Page(mr.report.write_report(renamed, tmp_path / "r.html"))
    assert "script" not in page.tags
    assert HOSTILE in page.text
    assert len(page.sources) == 5
    assert all(source.startswith("data:image/png") for source in page.sources)
    assert f"median RMSD (s){mr.alignment.accuracy(result).rmsd.median():.3g}" in page.text


def test_a_result_with_nothing_aligned_still_has_a_report(experiment, tmp_path):
    empty = mr.alignment.align(np.full((2, 100), -1), experiment.templates)
    assert "empty2" in Page(mr.report.write_report(empty, tmp_path / "r.html")).text
    mr.report.write_report(empty.assign_attrs(state="unfinished"), tmp_path / "r.html")
    assert "unfinished" in Page(tmp_path / "r.html").text


def test_only_an_earlier_report_is_replaced(result, tmp_path):
    (tmp_path / "mine.html").write_text("precious")
    with pytest.raises(mr.InputError, match="not a molrec report"):
        mr.report.write_report(result, tmp_path / "mine.html")


def test_the_curve_drawn_is_that_of_the_named_strand(result, experiment):
    name = result.strand.values[4]
    ax = mr.report.plot_times(
        result.drop_vars("true_time"), name, truth=experiment.strands, ax=Figure().add_subplot()
    )
    estimate, truth = (line.get_ydata() for line in ax.lines)
    np.testing.assert_array_equal(estimate, result.time[4])
    np.testing.assert_array_equal(truth, result.true_time[4])
    with pytest.raises(mr.InputError, match="no strand 'nobody'"):
        mr.report.plot_times(result, "nobody")
    with pytest.raises(mr.InputError, match="--matrices 4"):
        mr.report.plot_matrix(result, 4)
