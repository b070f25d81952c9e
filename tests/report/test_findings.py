"""Each warning appears on a bad run, and not on a good one."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import molrec_dist as mr
from molrec_dist.alignment.joint.variables import CellStatus
from molrec_dist.jobs.schema import NOT_COMPUTED, status_names
from molrec_dist.report import cloning, timecells, traces
from molrec_dist.report.findings import findings_of, study
from molrec_dist.report.findings.sentences import share
from tests.report.pages import Page

HOSTILE = '<b>"x"</b> & $\\nosuch$'


def told(result):
    return " ".join(each.text for each in findings_of(result) if not each.is_warning)


def warned(result):
    return " ".join(each.text for each in findings_of(result) if each.is_warning)


def with_values(result, **values):
    changed = {name: np.broadcast_to(value, result[name].shape) for name, value in values.items()}
    return result.assign({name: result[name].copy(data=each) for name, each in changed.items()})


@pytest.fixture(scope="module")
def aligned(experiment):
    """A polymerase that responds strongly, so that every strand is placed."""
    rates = np.maximum(4 + 2 * experiment.velocity.T, 0)
    steep = {"polymerase": {"length": 3500, "steepness": 3}, "start_window": (0, 1)}
    strands = mr.alignment.simulate_strands(rates, rate=20, strands=6, seed=1, **steep)
    return mr.alignment.align(strands, experiment.templates, **steep)


@pytest.fixture(scope="module")
def joint(experiment):
    return mr.alignment.align(experiment.strands, experiment.templates, joint=True)


@pytest.fixture(scope="module")
def called():
    made = mr.timecells.simulate(cells=16, trials=30, regime="canonical", seed=1)
    return mr.timecells.detect(made["trials"], rate=14.5, methods="recommended", seed=1)


@pytest.fixture(scope="module")
def cloned():
    network = mr.cloning.simulate("erdos-renyi", neurons=8, degree=2, seed=1)
    return mr.cloning.clone(network, runs=3, seed=1)


@pytest.fixture(scope="module")
def decoded(tmp_path_factory):
    files = mr.timecourse.simulate(tmp_path_factory.mktemp("tdt"), switches=[1200], seed=1)
    return mr.timecourse.decode(**files, duration=3600)


@pytest.fixture(scope="module")
def light():
    return np.random.default_rng(0).normal(100, 1, (4, 200))


@pytest.fixture(scope="module")
def filtered(session, light, tmp_path_factory):
    out = tmp_path_factory.mktemp("traces") / "r.zarr"
    return session.traces(light, steps="dff", rate=20, out=out).result().load()


@pytest.fixture(scope="module")
def compared(session, light, tmp_path_factory):
    return (
        session.similarity(light, out=tmp_path_factory.mktemp("pairs") / "r.zarr").result().load()
    )


@pytest.fixture(scope="module")
def mapped(session, light, tmp_path_factory):
    out = tmp_path_factory.mktemp("map") / "r.zarr"
    return session.map_cells(lambda cells: cells.max(axis=1), light, out=out).result().load()


KINDS = ["aligned", "called", "cloned", "decoded", "filtered", "compared"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_good_run_has_findings_and_no_warning(kind, request):
    result = request.getfixturevalue(kind)
    assert told(result)
    assert not warned(result)


@pytest.mark.parametrize("kind", [*KINDS, "mapped"])
def test_every_status_says_what_to_do(kind, request):
    result = request.getfixturevalue(kind)
    for value, name in status_names(result["status"]).items():
        if value not in (0, NOT_COMPUTED):
            said = warned(with_values(result, status=np.uint8(value)))
            assert f"({name}), " in said
            assert "own manual" not in said


@pytest.mark.parametrize("kind", KINDS)
def test_a_job_that_has_done_nothing_says_only_that(kind, request, tmp_path):
    result = request.getfixturevalue(kind)
    blank = {
        name: {"f": np.nan, "i": -1, "b": False, "u": np.uint8(255)}[array.dtype.kind]
        for name, array in result.data_vars.items()
        if array.dtype.kind in "fibu"
    }
    result = with_values(result, **blank).assign_attrs(state="unfinished", findings=[])
    assert [each.is_warning for each in findings_of(result)] == [True]
    assert "no result yet" in Page(mr.report.write_report(result, tmp_path / "r.html")).text


def test_guesses_are_called_guesses(experiment, molrec, tmp_path):
    np.save(
        tmp_path / "noise.npy", (np.random.default_rng(0).random((8, 1500)) < 0.25).astype("i1")
    )
    out = tmp_path / "r.zarr"
    said = molrec("align", tmp_path / "noise.npy", experiment.templates_store, "--out", out).stderr
    assert "times are guesses" in said.partition("Warning: ")[2]
    assert "warning" in said.splitlines()[-1]
    page = Page(mr.report.write_report(out)).text
    assert page.index("times are guesses") < page.index("Aligned 8 of 8 strands")


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"confidence": 0.1}, "All the times are guesses"),
        ({"confidence": [0.99] * 5 + [0.1] * 7}, "Most times are guesses: 7 of 12"),
        ({"confidence": 0.7}, "No strand is placed for sure"),
        ({"confidence": np.nan}, "no confidence"),
        ({"time_low": 0.0, "time_high": 30.0}, "covers 50% of the recording"),
        ({"status": np.uint8(1)}, "Aligned 0 of 12"),
    ],
)
def test_doubtful_times_are_warned_of(aligned, values, expected):
    assert expected in warned(with_values(aligned, **values))


def test_each_cell_status_is_explained_once(joint):
    for status in list(CellStatus)[1:]:
        result = with_values(joint, cell_status=np.array([0, 0, status], np.uint8))
        assert "Recorded 2 of 3 cells" in told(result)
        assert f"In 1 cell ({status.name.lower()}), " in warned(result)
        assert warned(result).count("cell (") + warned(result).count("cells (") == 1
    assert "Recorded 0 of 3" in warned(with_values(joint, cell_status=np.uint8(1)))
    assert "cell (" not in warned(with_values(joint, cell_status=np.uint8(0)))


def test_what_a_job_stored_is_a_warning_unless_it_is_known_to_be_harmless(aligned):
    result = aligned.assign_attrs(findings=["Estimated: 100 a second.", "Something new."])
    assert "Estimated" in told(result)
    assert warned(result) == "Something new."


def test_the_settings_are_those_that_deconvolution_chose(session, light, tmp_path):
    for steps, sparsity in (("dff,deconvolve", "0.5"), ("dff,deconvolve:min_size=0.1", "1")):
        job = session.traces(light, steps=steps, rate=20, out=tmp_path / f"{sparsity}.zarr")
        text = Page(mr.report.write_report(job.wait().url)).text
        assert (f"sparsity {sparsity}," in text, "smoothing_source" in text) == (True, False)


def test_the_time_cells_are_listed_by_peak(called, tmp_path, monkeypatch):
    names = [f"{HOSTILE}{row}" for row in range(16)]
    result = called.assign_coords(cell=names)
    found = result[["peak_time", "field_width", "q_value"]].to_pandas()
    found = found[result["is_time_cell"].values].sort_values("peak_time", kind="stable")
    assert len(found) > 3
    page = Page(mr.report.write_report(result, tmp_path / "r.html"))
    lines = [name + "".join(f"{each:.3g}" for each in row) for name, *row in found.itertuples()]
    assert sorted(lines, key=page.text.index) == lines
    assert page.text.count(HOSTILE) == len(found)
    assert "b" not in page.tags

    monkeypatch.setattr(timecells, "_MOST_LISTED", 3)
    sections = timecells.sections(result)
    assert f"Of {len(found)}, these are the 3" in sections[1].tables[0].note
    axes = [ax for section in sections for figure in section.figures for ax in figure.axes]
    assert not [ax for ax in axes if "_" in ax.get_xlabel() + ax.get_ylabel()]


def test_doubtful_time_cells_are_warned_of(called):
    assert "peak together, near 2 s" in warned(with_values(called, peak_time=2.0))
    assert "only 6 trials" in warned(with_values(called, trials_used=6))
    assert "Found 0 time cells" in told(with_values(called, is_time_cell=False))


def test_a_law_is_fitted_only_to_networks_that_differ(cloned, session, tmp_path):
    def fitted(result):
        return [each.text for section in cloning.sections(result) for each in section.findings]

    def grid(name, **sizes):
        return session.clone("erdos-renyi", runs=3, seed=1, out=tmp_path / name, **sizes).result()

    assert "3 of 3 runs ended in an exact copy" in told(cloned)
    for alike in (cloned, grid("one.zarr", neurons=10, density=0.2)):
        assert "Steps to convergence" not in [each.title for each in cloning.sections(alike)]
    # At one degree, density falls as size grows, so neither exponent can be told.
    assert not fitted(grid("degree.zarr", neurons=[8, 16], degree=2))
    assert "number of neurons" in fitted(grid("sizes.zarr", neurons=[8, 16], density=0.25))[0]


def test_runs_out_of_steps_are_warned_of():
    network = mr.cloning.simulate("erdos-renyi", neurons=20, degree=3, seed=1)
    said = warned(mr.cloning.clone(network, max_steps=100, seed=1))
    assert "0 of 1 run ended" in said and "--max-steps" in said


def test_too_coarse_a_time_course_is_warned_of(decoded):
    assert "found 1 switch " in told(decoded)
    for resolution in (2000.0, np.inf, np.nan):
        assert "could be missed" in warned(with_values(decoded, resolution=resolution))


def test_a_cell_found_twice_is_warned_of(compared):
    def doubts(result):
        return [f.text for f in traces.similarity_sections(result)[0].findings if f.is_warning]

    matrix = compared["similarity"].values.copy()
    matrix[1, 2] = matrix[2, 1] = 0.99
    assert not doubts(compared)
    assert "1 pair is correlated" in doubts(with_values(compared, similarity=matrix))[0]


def test_a_flagged_cell_does_not_flatten_the_map(filtered):
    values = filtered["dff"].values * [[1e4], [1], [1], [1]]
    result = with_values(filtered, dff=values, status=np.array([3, 0, 0, 0], np.uint8))
    image = mr.report.plot_heatmap(result, ax=Figure().add_subplot()).images[0]
    assert image.get_clim()[1] <= np.nanmax(values[1:])


def test_a_share_is_all_or_none_only_if_it_is():
    shares = [share(part, 1000) for part in (0, 1, 500, 999, 1000)]
    assert shares == ["0%", "under 1%", "50%", "over 99%", "100%"]


def test_a_study_says_where_it_parts_from_the_paper():
    def said(*verdicts):
        table = {"figure": "Speed", "published": "1", "found": 2.0, "verdict": list(verdicts)}
        return [(each.text, each.is_warning) for each in study._verdicts(pd.DataFrame(table))]

    assert said("agrees", "better") == [
        ("Of 2 figures that the paper gives, 1 agrees, 1 is better.", False)
    ]
    assert said("agrees", "worse")[1] == ("Not as published: Speed (2, against 1).", True)
