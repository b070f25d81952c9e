import numpy as np
import pytest
from matplotlib.figure import Figure
from zarr.storage import LocalStore

import molrec_dist as mr
from molrec_dist.jobs.long_names import open_lazily
from molrec_dist.report import alignment
from molrec_dist.report.rows import names_at
from tests.report.pages import Page, enlarge

HOSTILE = '<script>alert("x")</script> $\\nosuch$ 神経'


@pytest.fixture(scope="module")
def result(experiment):
    return mr.alignment.align(experiment.strands, experiment.templates, matrices=[3])


def test_the_page_is_self_contained_and_names_stay_text(result, tmp_path):
    names = [f"{HOSTILE}{row}" for row in range(12)]
    renamed = result.assign_coords(strand=names).assign(cell_of_strand=("strand", names))
    page = Page(mr.report.write_report(renamed, tmp_path / "r.html"))
    assert "script" not in page.tags
    assert HOSTILE in page.text
    assert page.sources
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


def test_a_similarity_is_drawn_against_its_bins_mean(result):
    """Otherwise a few bins of many errors take up the whole colour scale."""
    image = mr.report.plot_matrix(result, 3, ax=Figure().add_subplot()).images[0]
    np.testing.assert_allclose(image.get_array().mean(axis=0), 0, atol=1e-3)
    assert np.ptp(np.percentile(image.norm(image.get_array()).data, [10, 90])) > 0.2


def test_a_large_result_is_sampled_and_its_names_are_left_on_disk(result, tmp_path, monkeypatch):
    few = result.drop_dims(["chosen"]).isel(knot=slice(None, None, 20))
    store = enlarge(few, tmp_path / "r.zarr", chunk=2_000, strand=120_000)
    read, get = set(), LocalStore.get
    monkeypatch.setattr(
        LocalStore, "get", lambda self, key, *a, **k: read.add(key) or get(self, key, *a, **k)
    )
    page = Page(mr.report.write_report(store))
    for name in ("strand", "cell_of_strand", "time", "time_low", "true_time"):
        assert 0 < sum(key.startswith(f"{name}/c") for key in read) <= 10, name
    assert "Aligned 120,000 of 120,000 strands" in page.text
    assert names_at(open_lazily(store), "strand", np.array([70_001, 2, 2])) == [
        f"strand-{row}" for row in (70_001, 2, 2)
    ]
    assert "a sample of 2,000 strands" in page.text
    assert "from the first 20,000 of 120,000 strands" in page.text


@pytest.mark.parametrize("step", [1, -1])
def test_a_sample_is_scored_against_its_own_strands(result, experiment, monkeypatch, step):
    monkeypatch.setattr(alignment, "_MOST_SAMPLED", 4)
    truth = experiment.strands.isel(strand=slice(None, None, step))
    sections = alignment.sections(result.drop_vars("true_time").drop_dims("chosen"), truth=truth)
    (errors,) = (each for each in sections if each.title == "Errors against the truth")
    expected = mr.alignment.accuracy(result).rmsd[[0, 4, 7, 11]].mean()
    assert dict(errors.tables[0].rows)["mean RMSD (s)"] == pytest.approx(float(expected))
