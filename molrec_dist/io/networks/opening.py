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
from molrec_dist.io.networks import frames, graphs, ids, sequences, tables
from molrec_dist.io.networks.edge_lists import has_edge_header, read_edge_list
from molrec_dist.io.networks.edges import Edges, NetworkOptions, to_network
from molrec_dist.io.networks.named_blocks import find_block
from molrec_dist.io.networks.network import Network
from molrec_dist.io.sheets import Sheet, read_delimited, read_workbook
from molrec_dist.io.strands.fastx import read_fasta, read_fastq
from molrec_dist.io.text import read_text
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.datasets import open_dataset

_UNREAD_FORMATS = {
    "JSON": r'\{\s*"|\[\s*[\[{]',
    "XML other than GraphML or GEXF": r"<\?xml",
    "DOT": r"(?:strict )?(?:di)?graph\b.*\{",
}


def open_network(source: Any, options: NetworkOptions) -> Network:
    if isinstance(source, str | os.PathLike):
        url = urls.normalise(source)
        if arrow := frames.arrow_format(url):
            return to_network(frames.read_arrow(url, arrow, options), options)
        kind = detect_format(url)
        if kind != "zarr" or (layout.read_attrs(url) or {}).get("kind") != "network":
            return to_network(_read_file(url, kind, options), options)
        if options.transpose:
            raise InputError(f"{url} is no matrix. Leave out --transpose.")
        source = open_dataset(url)
    if isinstance(source, xr.Dataset) and {"pre", "post", "barcode"} <= set(source.variables):
        return Network.from_dataset(source)
    return to_network(_read_object(source, options), options)


def _read_object(source: Any, options: NetworkOptions) -> Edges:
    if isinstance(source, networkx.Graph):
        return graphs.read_graph("the graph", source)
    if isinstance(source, pd.DataFrame):
        return frames.read_frame("the table", source, options)
    try:
        array = source if sparse.issparse(source) else np.asarray(source)
    except ValueError:
        array = np.empty(0)
    if array.ndim != 2:
        raise InputError(
            f"A {type(source).__name__} like this is no network. Give a file, a networkx graph, "
            "a square matrix, or a table with a row for each connection."
        )
    if array.dtype.kind == "f" and isinstance(source, list | tuple):
        # Beside a fractional weight, NumPy would round long ids.
        return _read_array("the array", array, options, np.array(source, object))
    return _read_array("the array", array, options)


def _read_array(label: str, array: Any, options: NetworkOptions, exact: Any = None) -> Edges:
    rows, columns = array.shape if len(array.shape) == 2 else (0, 0)
    is_numeric, is_narrow = array.dtype.kind in "biuf", 2 <= columns <= tables.WIDEST_BARE_EDGE_LIST
    if sparse.issparse(array) or options.layout == "matrix" or not columns:
        return Edges.of_matrix(label, array)
    if options.layout is None and is_numeric:
        if not is_narrow:
            return Edges.of_matrix(label, array)
        if rows == columns:
            raise tables.ambiguous(label, rows)
    cells = np.asarray(array[...]) if exact is None else exact
    lines: Any = zip(*(ids.as_text(pd.Series(column)) for column in cells.T), strict=True)
    return read_edge_list(label, [["source", "target", "weight"][:columns], *lines], options)


def _read_file(url: str, kind: Format, options: NetworkOptions) -> Edges:
    if kind == "text":
        return _read_text_file(url, options)
    if kind == "folder":
        raise InputError(f"{url} is a folder. Give the file that holds the connections.")
    if kind == "spreadsheet":
        sheets = read_workbook(url)
        likely = [n for n, s in sheets.items() if _may_hold_a_network(s)]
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


def _may_hold_a_network(sheet: Sheet) -> bool:
    return sheet.holds_numbers or has_edge_header(sheet.head) or bool(find_block(sheet.head, None))


def _read_text_file(url: str, options: NetworkOptions) -> Edges:
    text = read_text(url, encoding=options.encoding).content.lstrip()
    if (edges := graphs.read_graph_text(url, text)) is not None:
        return edges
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
