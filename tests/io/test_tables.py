"""Where a table begins, which of its columns are read, and tables with a cell in each row."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from molrec_dist.errors import InputError
from molrec_dist.io import numbers, rows, table_cells
from molrec_dist.io.sheets import read_delimited
from molrec_dist.io.tables import read_table
from tests.io.test_series import NAMES, SAME_TABLE, VALUES, joined, lines, read

TONES = "20,tone\n30,tone\n40,tone\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "table.csv").write_text(content)
        return str(tmp_path / "table.csv")

    return save


@pytest.fixture
def table(saved):
    return lambda content, **options: read_table(
        read_delimited(saved(content), encoding=None, decimal=None), **options
    )


@pytest.mark.parametrize(
    ("content", "row"),
    [
        ("time,event\nabout 10,tone\n" + TONES, 2),
        ("time,event\nten,start\n" + TONES, 2),
        ("when,event\n1O,start\n" + TONES, 2),
        ("time,event\n\n?,tone\n??,tone\n" + TONES, 3),
        ("about 10,tone\n" + TONES, 1),
        ("time\nabout 10\n20\n30\n", 2),
        ("1O\n20\n30\n", 1),
        ("1.5,oops,2.5\n1.1,2.2,3.3\n4.4,0.5,0.6\n", 1),
        ("a,b,c\ns,V,V\n0.1,x,2.5\n1.1,2.2,3.3\n4.4,0.5,0.6\n", 3),
    ],
)
def test_a_slip_in_the_first_row_is_reported(table, content, row):
    with pytest.raises(InputError, match=rf"row {row}, column \d: .* --header-row {row}"):
        table(content)


@pytest.mark.parametrize("separator", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("place", [0, 1, 2, 250, 301])
@pytest.mark.parametrize("comment", ["# the door, it seems; opened at 3 pm", '#a "b', "# a b"])
def test_a_comment_anywhere_changes_nothing(table, separator, place, comment):
    log = [f"time(ms){separator}event", *(f"{1000 * at}{separator}TONE" for at in range(300))]
    found = table(joined([*log[:place], comment, *log[place:]]))
    assert found.headers == [["time(ms)", "event"]]
    np.testing.assert_array_equal(found.values[:, 0], 1000 * np.arange(300))


@pytest.mark.parametrize(
    "settings",
    [
        "Observation id,a,\n,,\nTime offset (s),0.000,\n,,\n",
        "".join(f"setting {at},{at}.5\n" for at in range(20)),
        "Subject,3,4\n\n",
        'Description,"two\nlines"\nFPS,30\n',
    ],
)
def test_settings_above_the_header_are_no_data(table, settings):
    found = table(settings + "Behavior,Time,FPS\ngroom,10.5,30\nrear,12.5,30\ngroom,20.5,30\n")
    assert found.names == ["Behavior", "Time", "FPS"]
    assert found.values[:, 1].tolist() == [10.5, 12.5, 20.5]


def test_a_repeated_header_does_not_hide_the_rows_above_it(table):
    with pytest.raises(InputError, match="row 5, column 1"):
        table(2 * ("time,event\n" + TONES))


def test_the_header_row_can_be_given(table):
    found = table("1,2.5\n" * 300 + "470,560\nV,V\n1.5,2.5\n3.5,0.5\n", header_row=301)
    assert (found.names, found.values.tolist()) == (["470", "560"], [[1.5, 2.5], [3.5, 0.5]])
    counted = "0,1,2\n1.5,2.5,0.5\n3.5,0.5,0.1\n"
    assert (len(table(counted).values), len(table(counted, header_row=0).values)) == (2, 3)
    with pytest.raises(InputError, match="no numbers under row 9"):
        table(counted, header_row=9)
    with pytest.raises(InputError, match="row 2, column 1"):
        table("time,event\nabout 10,tone\n" + TONES, header_row=1)


@pytest.mark.parametrize("columns", ["T1,café", "4,2", ["t1", 2]])
def test_chosen_columns_keep_their_clock_and_ignore_the_others(saved, columns):
    content = joined(lines()).replace(str(VALUES[1, 4]), "oops")
    frame = pd.DataFrame(VALUES.T, pd.Index(np.arange(40) / 8, name="time"), NAMES)
    for source in (saved(content), frame):
        series, values = read(source, columns=columns)
        assert (series.names, series.rate) == (["T1", "café"], 8)
        np.testing.assert_array_equal(values, VALUES[[2, 0]])


def test_choices_are_listed_and_options_that_do_nothing_are_refused(saved):
    path = saved(joined(lines()))
    assert read(path, columns="2-3")[0].names == NAMES[:2]
    for shape, options in (("channels", {"columns": "9"}), ("single", {})):
        with pytest.raises(InputError, match=r"--columns .*1 Time \(s\), 2 café"):
            read(path, shape, **options)
    with pytest.raises(InputError, match="is no table"):
        read(VALUES, columns="1")


@pytest.mark.parametrize("name", SAME_TABLE)
def test_parsing_by_row_matches_parsing_by_column(tmp_path, monkeypatch, name):
    (tmp_path / "table").write_bytes(SAME_TABLE[name])
    sheet = read_delimited(str(tmp_path / "table"), encoding=None, decimal=None)
    by_column = read_table(sheet)
    monkeypatch.setattr(table_cells, "_WIDEST_BY_COLUMN", 0)
    by_row = read_table(sheet)
    np.testing.assert_array_equal(by_row.values, by_column.values)
    assert (by_row.headers, by_row.notes) == (by_column.headers, by_column.notes)


CELLS = st.text("0123456789.,-+eE naNA_if", max_size=5) | st.floats().map(str)


@given(st.lists(CELLS, max_size=6), st.sampled_from(".,"))
def test_cells_converted_together_match_each_alone(cells, decimal):
    values, is_text = numbers.parse_cells(cells, decimal)
    alone = [numbers._parse(cell, decimal) for cell in cells]
    np.testing.assert_array_equal(values, np.array(alone, float))
    assert is_text.tolist() == [value is None for value in alone]


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("odd", ["1.5", "", " ", "NA", "nan", "1e", "x", '"2.5"', "1 250", "-"])
@pytest.mark.parametrize("place", [0, 199, 200, 1499])
def test_long_rows_match_rows_that_are_split_whole(separator, odd, place):
    cells = ["12.25" + "0" * 40] * 1500
    cells[place] = odd
    line = separator.join(cells).strip(" ") + "\n"
    (whole,), (lazy,) = (
        split("", [line], separator) for split in (rows.split_rows, rows.split_rows_lazily)
    )
    assert (list(lazy), lazy[:5], lazy[-1], len(lazy)) == (whole, whole[:5], whole[-1], len(whole))
    assert rows.count_filled(lazy) == rows.count_filled(whole)
    np.testing.assert_array_equal(
        table_cells._parse_row(lazy, len(whole), "."), numbers.parse_cells(whole, ".")
    )


def test_a_wide_data_frame_keeps_its_names_and_times():
    cells = np.random.default_rng(3).normal(size=(2, 30_000))
    frame = pd.DataFrame(cells, pd.Index(["a", "b"], name="time (s)"), np.arange(30_000) / 8)
    series, values = read(frame)
    assert (series.names, series.rate) == (["a", "b"], 8)
    np.testing.assert_array_equal(values, cells)
    assert read(frame, time_axis=0)[0].names[-1] == "3749.875"


@pytest.mark.parametrize("frames", [40, 3000])
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), (" ", ".")])
@pytest.mark.parametrize("transpose", [False, True])
def test_a_cell_a_row_under_a_row_of_times(saved, frames, separator, mark, transpose):
    cells = np.random.default_rng(1).normal(size=(2, frames)).round(2)
    cells[1, 7] = np.nan
    grid = [["time", *np.arange(frames) / 8], ["a", *cells[0]], ["b", *cells[1]]]
    content = joined([separator.join(map(str, row)).replace(".", mark) for row in grid])
    series, values = read(saved(content), transpose=transpose)
    assert (series.names, series.rate) == (["a", "b"], 8)
    np.testing.assert_array_equal(values, cells)


def test_two_wide_rows_under_pandas_header_and_a_slip_far_along(saved):
    cells = np.random.default_rng(2).normal(size=(2, 3000)).round(2)
    for index in (["a", "b"], None):
        content = pd.DataFrame(cells, index, np.arange(3000) / 8).to_csv()
        np.testing.assert_array_equal(read(saved(content))[1], cells)
    cells[1, 2500] = 77.77
    content = pd.DataFrame(cells).to_csv(index=False).replace("77.77", "77..7")
    with pytest.raises(InputError, match=r"row 3, column 2501: '77\.\.7'"):
        read(saved(content))
