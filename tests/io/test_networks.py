import networkx
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from molrec_dist import InputError
from molrec_dist.io.networks import NetworkOptions, open_network

EXPECTED = {("a", "b", 2), ("b", "c", 1), ("c", "a", 3), ("c", "d", 1), ("d", "d", 1)}
TABLE = pd.DataFrame(sorted(EXPECTED), columns=["pre", "post", "weight"])
GRAPH = networkx.from_pandas_edgelist(TABLE, "pre", "post", "weight", networkx.DiGraph)
MATRIX = networkx.to_pandas_adjacency(GRAPH, dtype=int)
ROWS = "a,b,2\nb,c,1\nc,a,3\nc,d,1\nd,d,1\n"


def read(source, **options):
    network = open_network(source, NetworkOptions.checked(weights=True, **options))
    lines = network.to_edge_list().dropna().itertuples(index=False)
    letter = dict(zip("0123", "abcd", strict=True))
    return {(letter.get(pre, pre), letter.get(post, post), weight) for pre, post, weight in lines}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "network.txt").write_text(text, encoding)
        return tmp_path / "network.txt"

    return save


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        "Source,Target,Weight\n" + ROWS,
        "left,right,strength\n" + ROWS,
        "My network\n\npre;post;synapses\n" + ROWS.replace(",", ";") + "\n;;\nTotal;;8\n",
        "# made today\n# FromNodeId ToNodeId Count\n" + ROWS.replace(",", " "),
        "pre,post,n\na,b,1\n" + ROWS.replace("2", "1") + "pre,post,n\na,d,0\n",
        TABLE[["weight", "post", "pre"]].to_csv(sep="\t"),
        TABLE.set_axis(range(3), axis=1).to_csv(),
        "0.0,1.0,2.0\n1.0,2.0,1.0\n2.0,0.0,3.0\n2.0,3.0,1.0\n3.0,3.0,1.0\n",
        MATRIX.to_csv(),
        MATRIX.to_csv(index=False),
        MATRIX.to_csv(index=False, header=False, sep=" "),
        MATRIX.astype(float).to_csv(sep=";", decimal=","),
        MATRIX[["d", "b", "a", "c"]].to_csv(),
        MATRIX.replace(0, None).to_csv(),
        pd.DataFrame(MATRIX.values).to_csv(),
        MATRIX.set_axis(["V1", "V2", "V3", "V4"], axis=1).to_csv(),
        MATRIX.add_prefix("post_").to_csv(),
        pd.crosstab(TABLE.pre, TABLE.post, TABLE.weight, aggfunc="sum", margins=True)
        .fillna(0)
        .to_csv(),
        MATRIX.assign(Total=MATRIX.sum(axis=1)).to_csv(),
        "%%MatrixMarket matrix coordinate integer general\n"
        "4 4 5\n1 2 2\n2 3 1\n3 1 3\n3 4 1\n4 4 1\n",
        "\n".join(networkx.generate_graphml(GRAPH)),
        "\n".join(networkx.generate_gexf(GRAPH)),
        "\n".join(networkx.generate_gml(GRAPH)),
        "\n".join(networkx.generate_pajek(GRAPH)),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_as_people_save_it(saved, text, encoding):
    assert read(saved(text, encoding)) == EXPECTED


def test_rows_and_columns_of_different_neurons(saved):
    found = read(saved(MATRIX.rename(columns=str.upper).add_prefix("M").to_csv()))
    assert found == {(pre, f"M{post.upper()}", weight) for pre, post, weight in EXPECTED}


def test_a_matrix_of_truth_values(saved, tmp_path):
    (MATRIX > 0).to_excel(tmp_path / "m.xlsx")
    for source in (saved((MATRIX > 0).to_csv()), tmp_path / "m.xlsx"):
        assert read(source) == {(pre, post, 1) for pre, post, _ in EXPECTED}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n".join(networkx.generate_adjlist(GRAPH)), "adjacency list"),
        (TABLE.to_csv(header=False), "only number the rows"),
        ("a pp b\nb pp c\nc pp a\n", "third column"),
        ('{"nodes": [], "links": []}', "JSON"),
        ("digraph { a -> b }", "DOT"),
        ("*Vertices 2\n*Arcs\n1 3\n", "no vertex 3"),
        ("graph [ node [ id 0 ", "GML but cannot be read"),
    ],
)
def test_other_layouts_are_not_taken_for_edge_lists(saved, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text))


def test_binary_files_and_objects(tmp_path):
    np.save(tmp_path / "dense.npy", MATRIX.values)
    sparse.save_npz(tmp_path / "sparse.npz", sparse.csr_array(MATRIX.values))
    io.savemat(
        tmp_path / "sparse.mat", {"W": sparse.csc_array(MATRIX.values * 1.0), "xy": np.ones((4, 2))}
    )
    TABLE.to_excel(tmp_path / "edges.xlsx", index=False, startrow=2, startcol=1)
    MATRIX.to_excel(tmp_path / "matrix.xlsx")
    objects = [GRAPH, TABLE, MATRIX, MATRIX.values, sparse.coo_matrix(MATRIX), sorted(EXPECTED)]
    for source in [*tmp_path.iterdir(), *objects]:
        assert read(source) == EXPECTED, source
    assert read(networkx.Graph([("a", "b")])) == {("a", "b", 1), ("b", "a", 1)}


def test_names_are_never_numbers(saved):
    text = "pre,post\n720575940625123456,720575940625123457\n007,7\nNA,nan\n"
    assert open_network(saved(text), NetworkOptions()).neurons == 6


def test_it_says_what_it_read(saved):
    text = "pre,post,type\na,b,gap\na,b,chemical\nb,b,chemical\nA,b,gap\nc,,\n"
    network = open_network(saved(text), NetworkOptions())
    assert network.pairs == 3
    notes = " ".join(network.notes)
    for phrase in (
        "4 neurons and 3 connections",
        "1 duplicate merged",
        "1 self-",
        "1 neuron with no",
        "a, A",
    ):
        assert phrase in notes
    assert read(saved(text), types=["Chemical"]) == {("a", "b", 1), ("b", "b", 1)}


@pytest.mark.parametrize("form", ["{}", ">read\n{}", "@read\n{}\n+\n" + "I" * 18])
def test_barcode_pairs_as_sequences(saved, form):
    reads = ["AAAAAAGGATTCCCCCCC", "aaaaaaggattccccccc", "TTTTTTGAATCCGGGGGG", "AANAAAGGATTCCCCCCC"]
    path = saved("\n".join(form.format(read) for read in reads))
    assert read(path, spacer="GGATTC") == {("AAAAAA", "CCCCCC", 2), ("CCCCCC", "AAAAAA", 1)}
    with pytest.raises(InputError, match="--spacer"):
        read(path)
    with pytest.raises(InputError, match="only 0 of 4"):
        read(path, spacer="TATATA")


@pytest.mark.parametrize(
    ("text", "message", "fix"),
    [
        ("0,1,1\n1,2,1\n2,0,1\n", "--layout", {"layout": "edges"}),
        ("x,y\na,b\nb,c\nc,a\n", "may be a header", {"columns": ["x", "y"]}),
        ("1,2,3,4\n" * 9, "is 9 x 4", {"columns": ["1", "2"]}),
        ("a,b,1\nb,,1\nc,a,1\n", "row 2", None),
        ("a,b,0.5\nb,c,1\n", "a to b has the weight 0.5", None),
        ("pre,post,n\na,b,many\n", "row 2: the weight 'many'", None),
        ("a,b,40000\nb,c,1\n", "limits are", None),
        ("pre,post,size\na,b,2\n", "in column 3", {"columns": ["1", "2", "3"]}),
        ("pre,post\n", "no connection", None),
        ("<graphml><graph", "cannot be read", None),
    ],
)
def test_faults_and_their_fixes(saved, text, message, fix):
    with pytest.raises(InputError, match=message):
        read(saved(text))
    if fix:
        assert read(saved(text), **fix)


def test_too_many_neurons_are_refused_before_they_are_stored():
    with pytest.raises(InputError, match="limit is 1,000,000"):
        read(sparse.eye_array(10**6 + 1))
    with pytest.raises(InputError, match="edge list or a sparse matrix"):
        read(np.broadcast_to(1.0, (30_001, 30_001)))


def test_the_header_that_pandas_gives_a_bare_array_is_no_connection(saved):
    network = open_network(saved(",0,1\n0,5,6\n1,6,7\n2,7,8\n3,8,5\n"), NetworkOptions())
    assert sorted(network.to_edge_list()["pre"]) == ["5", "6", "7", "8"]
