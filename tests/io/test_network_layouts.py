"""Long ids, matrices that lie either way round or in a frame of labels, and libraries' formats."""

import sys

import networkx
import numpy as np
import pandas as pd
import pytest

import molrec_dist as mr
from molrec_dist import InputError
from molrec_dist.io.networks import NetworkOptions, open_network
from tests.extras import require_module

IDS = [720575940600000001, 720575940600000002, 720575940600000003, 720575940600000900]
RING = pd.DataFrame({"pre": IDS, "post": np.roll(IDS, -1)})
RING_EDGES = {(str(pre), str(post), 1) for pre, post in RING.itertuples(index=False)}
RING_MATRIX = pd.crosstab(RING.pre, RING.post)
CHAIN = pd.DataFrame(np.eye(4, k=1, dtype=int), list("abcd"), list("abcd"))
FORWARD = {("a", "b", 1), ("b", "c", 1), ("c", "d", 1)}
BACKWARD = {(post, pre, 1) for pre, post, _ in FORWARD}


@pytest.fixture
def read(tmp_path):
    def read(source, **options):
        if isinstance(source, str):
            (tmp_path / "network.txt").write_text(source, "utf-8")
            source = tmp_path / "network.txt"
        network = open_network(source, NetworkOptions.checked(**{"weights": True, **options}))
        return set(network.to_edge_list().dropna().itertuples(index=False, name=None))

    return read


def test_exact_ids_survive(read, tmp_path):
    RING.astype(str).to_excel(tmp_path / "text.xlsx", index=False)
    np.save(tmp_path / "ids.npy", RING.to_numpy())
    sources = [
        RING.to_csv(index=False),
        RING.to_csv(index=False, header=False),
        RING_MATRIX.to_csv(),
        RING_MATRIX.to_csv(index_label=""),
        RING_MATRIX.reset_index(),
        RING_MATRIX,
        RING.assign(weight=1.0),
        RING.astype("UInt64"),
        RING.groupby(["pre", "post"]).size().to_frame("count"),
        [(pre, post, 1.0) for pre, post in RING.itertuples(index=False)],
        tmp_path / "text.xlsx",
    ]
    for source in sources:
        assert read(source) == RING_EDGES, source
    assert read(tmp_path / "ids.npy", layout="edges") == RING_EDGES


def test_rounded_ids_are_refused(read, tmp_path):
    RING.to_excel(tmp_path / "numbers.xlsx", index=False)
    RING_MATRIX.to_excel(tmp_path / "matrix.xlsx")
    floats = RING.astype(float)
    sources = [
        *(floats.to_csv(index=False, float_format=f) for f in (None, "%.5E", "%.1f", "%.0f", "%f")),
        floats.to_csv(index=False, sep=";", decimal=","),
        (RING // 10**6).astype(float).to_csv(index=False, float_format="%.5E"),
        RING_MATRIX.rename(index=float, columns=float).to_csv(),
        RING_MATRIX.rename(index=float, columns=float),
        (RING // 1000 * 1000).map("{:,}".format).to_csv(index=False),
        floats,
        floats.to_numpy(),
        RING.astype({"post": float}),
        (RING % 1000 + 20_000_000).astype(np.float32),
        networkx.from_pandas_edgelist(floats, "pre", "post"),
        tmp_path / "numbers.xlsx",
        tmp_path / "matrix.xlsx",
    ]
    for source in sources:
        with pytest.raises(InputError, match="lost digits"):
            read(source)


@pytest.mark.parametrize("seed", range(20))
def test_rounding_is_told_from_chance(read, seed):
    random = np.random.default_rng(seed)
    exact = pd.DataFrame(
        IDS[0] + random.integers(10**8, size=(random.integers(3, 300), 2)), columns=["pre", "post"]
    )
    assert len(read(exact)) == len(exact)
    for rounded in (exact.post // 1000 * 1000, exact.post.astype(float).astype(np.int64)):
        with pytest.raises(InputError, match="lost digits"):
            read(exact.assign(post=rounded))


def test_a_missing_id_is_no_neuron(read):
    with pytest.raises(InputError, match="row 6: a connection needs two"):
        read(RING.to_csv(index=False) + f"#N/A,{IDS[0]}\n")


def test_names_that_only_look_like_floats(read):
    assert len(read("pre,post\n1E5,2E10\n99999,1e+05\n1.5,25\n")) == 3
    assert len(read("1.000000000000000000e+00 2.000000000000000000e+01\n")) == 1


@pytest.mark.parametrize(
    ("corner", "expected"),
    [
        *(
            (each, BACKWARD)
            for each in ("post\\pre", "Post / Pre", "to\\from", "target", "post_id")
        ),
        *((each, BACKWARD) for each in ("columns: pre; rows: post", "pre → post ↓")),
        *((each, FORWARD) for each in ("", "pre\\post", "from/to", "pre → post", "connects to")),
    ],
)
def test_the_corner_says_which_side_is_presynaptic(read, corner, expected):
    assert read(CHAIN.to_csv(index_label=corner)) == expected
    assert read(CHAIN.rename_axis(corner)) == expected
    assert read(CHAIN.to_csv(index_label=corner), transpose=True) == BACKWARD


def test_small_and_oblong_matrices_are_known_by_their_corner_or_names(read):
    assert read("post\\pre,x,y\na,0,1\nb,2,0\nc,0,0\n") == {("y", "a", 1), ("x", "b", 2)}
    assert read("post\\pre,0,1\n0,0,1\n1,0,0\n") == {("1", "0", 1)}
    assert read(",cell1,cell2\ncell1,0,3\ncell2,0,0\n") == {("cell1", "cell2", 3)}
    with pytest.raises(InputError, match="Move it to the left"):
        read(CHAIN.assign(**{"post/pre": CHAIN.index}).to_csv(index=False))


def test_any_matrix_is_transposed_and_nothing_else(read, tmp_path):
    assert read(CHAIN.rename_axis(columns="pre")) == BACKWARD
    assert read(CHAIN.to_numpy(), transpose=True) == read(CHAIN.to_numpy().T)
    with pytest.raises(InputError, match="Leave out --transpose"):
        read("pre,post\na,b\n", transpose=True)
    with mr.connect(workers=1) as session:
        result = session.clone(CHAIN, out=tmp_path / "c.zarr", transpose=True).result()
    assert sorted(result["pre_barcode"].values.ravel()) == [1, 2, 3]


@pytest.mark.parametrize("repeats_on_the_right", [False, True])
def test_a_matrix_in_a_frame_of_groups(read, tmp_path, repeats_on_the_right):
    grid = [
        ["Chemical", "", "", "HEAD", "", "TAIL", "", "MUSCLE"],
        [""] * 8,
        ["", "", "", "a", "b", "c", "d", "m"],
        ["HEAD", "", "a", "", 10, "", "", ""],
        ["", "MOTOR", "b", "", "", "", 6, 1],
        ["TAIL", "", "c", 2, "", "", "", ""],
        ["", "", "d", "", "", "", "", ""],
        ["", "", "", "a", "b", "c", "d", "m"],
        ["", "", "", "HEAD", "", "TAIL", "", "MUSCLE"],
    ]
    sheet = pd.DataFrame([row + [row[2], row[0]] * repeats_on_the_right for row in grid])
    with pd.ExcelWriter(tmp_path / "w.xlsx") as workbook:
        pd.DataFrame([["A legend"]]).to_excel(workbook, sheet_name="x", header=False, index=False)
        sheet.to_excel(workbook, header=False, index=False)
    expected = {("a", "b", 10), ("b", "d", 6), ("b", "m", 1), ("c", "a", 2)}
    text = sheet.to_csv(header=False, index=False)
    assert read(tmp_path / "w.xlsx") == read(text) == read(text, header_row=3) == expected
    assert open_network(tmp_path / "w.xlsx", NetworkOptions()).neurons == 5
    with pytest.raises(InputError, match="row 4, column 5: '1O'"):
        read(text.replace("10", "1O"))


def test_the_header_row_can_be_named(read):
    rows = "a,b\nb,c\nc,d\n"
    assert read("note,x\n" * 30 + "left,right\n" + rows, header_row=31) == FORWARD
    assert read("to,from\nleft,right\n" + rows, header_row=2, columns=["right", "left"]) == BACKWARD
    assert read("pre,post\n" + rows, header_row=0) == FORWARD | {("pre", "post", 1)}
    assert read("x,y,z,w,v\n" + CHAIN.to_csv(), header_row=2) == FORWARD


def test_pajek_with_several_sections(read):
    text = '% x\n*Vertices 3\n1 "a 1" 0.1 0.2\n2 b\'\n3 c\n*Arcs\n1 2 4\n*Edges\n2 3\n'
    text += "*Arcslist\n3 1 3\n"
    expected = {("a 1", "b'", 4), ("b'", "c", 1), ("c", "b'", 1), ("c", "a 1", 1), ("c", "c", 1)}
    assert read(text) == expected
    assert read("*Vertices 2\n*Edges\n*Arcs\n2 1\n") == {("2", "1", 1)}
    assert read("*Vertices 2\n*Matrix\n0 3\n0 0\n") == {("1", "2", 3)}


def test_gml_with_repeated_edges_and_labels(read):
    nodes = 'node [ id 1 label "KC" ] node [ id 2 label "KC" ]'
    edges = "edge [ source 1 target 2 value 3 ] " * 2
    assert read(f'Creator "x"\ngraph\n[ directed 1 {nodes} {edges}]') == {("1", "2", 6)}


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_feather])
def test_parquet_and_feather(read, tmp_path, write):
    require_module("pyarrow")
    path = tmp_path / "table"
    lone = pd.DataFrame({"pre": [7], "post": pd.array([None], "Int64")})
    for frame in (RING, pd.concat([RING.astype("Int64"), lone], ignore_index=True), RING_MATRIX):
        write(frame.rename(columns=str), path)
        assert read(path) == RING_EDGES
    write(CHAIN.reset_index(names="post\\pre"), path)
    assert read(path) == BACKWARD
    write(RING.astype(float), path)
    with pytest.raises(InputError, match="lost digits"):
        read(path)
    path.write_bytes(path.read_bytes()[:50])
    with pytest.raises(InputError, match="cannot be read"):
        read(path)


def test_parquet_says_which_extra_it_needs(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"\[tables\]"):
        read("PAR1")


def test_a_slip_in_a_matrix_gets_no_advice_for_edge_lists(read):
    with pytest.raises(InputError, match="row 2, column 3") as caught:
        read(CHAIN.to_csv().replace("a,0,1", "a,0,x"))
    assert "--columns" not in str(caught.value)
