"""Any connectome, told by its content."""

import io
import os
import re
import zipfile
from typing import Any

import networkx
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.io import mmread

from molrec_dist.errors import InputError
from molrec_dist.io import containers
from molrec_dist.io.formats import Format, detect_format, open_file, reading
from molrec_dist.io.networks import sequences, tables
from molrec_dist.io.networks.edge_lists import has_edge_header, read_edge_list
from molrec_dist.io.networks.edges import Edges, NetworkOptions, require_few_neurons, to_network
from molrec_dist.io.networks.network import Network
from molrec_dist.io.sheets import read_delimited, read_workbook
from molrec_dist.io.strands.fastx import read_fasta, read_fastq
from molrec_dist.io.tables import table_of_frame
from molrec_dist.io.text import read_text
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.datasets import open_dataset

_UNREAD_FORMATS = {
    "JSON": r'\{\s*"|\[\s*[\[{]',
    "XML other than GraphML": r"<\?xml|<gexf",
    "GML": r"(?:Creator .*\s+)?graph\s*\[",
    "DOT": r"(?:strict )?(?:di)?graph\b.*\{",
    "Pajek": r"(?i)\*(?:vertices|network)\b",
}


def open_network(source: Any, options: NetworkOptions) -> Network:
    if isinstance(source, str | os.PathLike):
        url = urls.normalise(source)
        kind = detect_format(url)
        if kind != "zarr" or (layout.read_attrs(url) or {}).get("kind") != "network":
            return to_network(_read_file(url, kind, options), weights=options.weights)
        source = open_dataset(url)
    if isinstance(source, xr.Dataset) and {"pre", "post", "barcode"} <= set(source.variables):
        return Network.from_dataset(source)
    return to_network(_read_object(source, options), weights=options.weights)


def _read_object(source: Any, options: NetworkOptions) -> Edges:
    if isinstance(source, networkx.Graph):
        return _read_graph("the graph", source)
    if isinstance(source, pd.DataFrame):
        header = [str(name) for name in source.columns]
        is_matrix = len(source) == len(header) > tables.WIDEST_BARE_EDGE_LIST
        is_matrix |= source.index.equals(source.columns)
        if options.layout == "matrix" or (
            is_matrix and not (options.layout or options.columns or has_edge_header([header]))
        ):
            return tables.labelled_matrix(table_of_frame(source))
        rows = source.astype(object).where(source.notna(), "").map(str).to_numpy().tolist()
        if not (options.columns or has_edge_header([header])):
            header = ["source", "target", "weight"]
        return read_edge_list("the table", [header, *rows], options)
    try:
        array = source if sparse.issparse(source) else np.asarray(source)
    except ValueError:
        array = np.empty(0)
    if array.ndim != 2:
        raise InputError(
            f"A {type(source).__name__} like this is no network. Give a file, a networkx graph, "
            "a square matrix, or a table with a row for each connection."
        )
    return _read_array("the array", array, options)


def _read_array(label: str, array: Any, options: NetworkOptions) -> Edges:
    rows, columns = array.shape if len(array.shape) == 2 else (0, 0)
    is_numeric, is_narrow = array.dtype.kind in "biuf", 2 <= columns <= tables.WIDEST_BARE_EDGE_LIST
    if sparse.issparse(array) or options.layout == "matrix" or not columns:
        return Edges.of_matrix(label, array)
    if options.layout is None and is_numeric:
        if not is_narrow:
            return Edges.of_matrix(label, array)
        if rows == columns:
            raise tables.ambiguous(label, rows)
    lines = [[str(cell) for cell in row] for row in np.asarray(array[...]).tolist()]
    return read_edge_list(label, [["source", "target", "weight"][:columns], *lines], options)


def _read_graph(label: str, graph: Any) -> Edges:
    names = [str(node) for node in graph]
    if len(set(names)) < len(names):
        raise InputError(f"In {label}, two nodes have the same name as text. Rename them.")
    require_few_neurons(label, len(names))
    place = {node: at for at, node in enumerate(graph)}
    # This makes both directions of an undirected edge.
    listed = list(graph.to_directed(as_view=True).edges(data="weight", default=1))
    pre, post = (np.array([place[edge[side]] for edge in listed], np.intp) for side in (0, 1))
    weight = pd.to_numeric(np.array([edge[2] for edge in listed], object), errors="coerce")
    notes = [] if graph.is_directed() else ["It is undirected, so each edge was taken both ways."]
    return Edges(label, np.array(names, object), pre, post, weight.astype(np.float64), notes)


def _read_file(url: str, kind: Format, options: NetworkOptions) -> Edges:
    if kind == "text":
        return _read_text_file(url, options)
    if kind == "folder":
        raise InputError(f"{url} is a folder. Give the file that holds the connections.")
    if kind == "spreadsheet":
        sheets = read_workbook(url)
        likely = [n for n, s in sheets.items() if s.holds_numbers or has_edge_header(s.head)]
        chosen = [options.variable] if options.variable else likely or list(sheets)
        if len(chosen) != 1 or chosen[0] not in sheets:
            raise InputError(f"{url}: choose a sheet with --variable: {', '.join(sheets)}.")
        return tables.read_sheet(sheets[chosen[0]], options)
    if kind == "npz":
        with open_file(url) as file, reading(url, "a SciPy sparse matrix"):
            if {"format.npy", "shape.npy", "data.npy"} <= set(zipfile.ZipFile(file).namelist()):
                file.seek(0)
                return Edges.of_matrix(url, sparse.load_npz(file))
    with containers.open_arrays(url, kind) as arrays:
        name = containers.choose(
            arrays,
            options.variable,
            fits=lambda _, shape: len(shape) == 2 and shape[0] == shape[1] > 1,
            label=url,
        )
        return _read_array(url, arrays[name], options)


def _read_text_file(url: str, options: NetworkOptions) -> Edges:
    text = read_text(url, encoding=options.encoding).content.lstrip()
    if text.startswith("<") and "<graphml" in text[:5000]:
        # The text is already decoded, so its declared encoding no longer holds.
        document = re.sub(r"^<\?xml[^>]*\?>", "", text).encode()
        with reading(url, "GraphML"):
            return _read_graph(url, networkx.read_graphml(io.BytesIO(document)))
    if text.startswith("%%MatrixMarket"):
        with reading(url, "a Matrix Market file"):
            return Edges.of_matrix(
                url, sparse.coo_array(mmread(io.BytesIO(text.encode()), spmatrix=False))
            )
    for name, start in _UNREAD_FORMATS.items():
        if re.match(start, text):
            raise InputError(f"{url} is {name}, which is not read. Save it as GraphML or CSV.")
    if re.match(r"[>@].*\n\s*[ACGTNacgtn]+\s*(\n|$)", text):
        reads = (read_fasta if text[0] == ">" else read_fastq)(url)
        return sequences.split_pairs(url, (read.codes for read in reads), options.spacer)
    if options.spacer is not None:
        return sequences.split_pairs(url, sequences.encode_lines(url, text), options.spacer)
    del text
    return tables.read_sheet(read_delimited(url, encoding=options.encoding, decimal=None), options)
