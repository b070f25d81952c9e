"""DataFrames, and the Parquet and Feather files that hold them."""

from typing import Any

import pandas as pd

from molrec_dist.errors import InputError, import_extra
from molrec_dist.io.formats import open_file, reading
from molrec_dist.io.networks import ids, matrices
from molrec_dist.io.networks.edge_lists import has_edge_header, named_ends, read_edge_list
from molrec_dist.io.networks.edges import Edges, NetworkOptions, require_few_neurons
from molrec_dist.io.networks.tables import WIDEST_BARE_EDGE_LIST
from molrec_dist.io.tables import table_of_frame
from molrec_dist.jobs import urls

_SIGNATURES = {b"PAR1": "Parquet", b"ARROW1": "Feather", b"FEA1": "Feather"}
# They are compressed, so a file's size says little of the memory that it needs.
_MOST_CELLS = 200_000_000


def arrow_format(url: str) -> str | None:
    fs, path = urls.filesystem(url)
    if not fs.isfile(path):
        return None
    with open_file(url) as file:
        head = file.read(8)
    return next((name for start, name in _SIGNATURES.items() if head.startswith(start)), None)


def read_arrow(url: str, kind: str, options: NetworkOptions) -> Edges:
    purpose = f"Reading {url}, a {kind} file,"
    module = import_extra(f"pyarrow.{kind.lower()}", extra="tables", purpose=purpose)
    with open_file(url) as file, reading(url, f"a {kind} file"):
        if kind == "Parquet":
            parquet = module.ParquetFile(file)
            _require_few_cells(url, parquet.metadata.num_rows, parquet.metadata.num_columns)
            table = parquet.read()
        else:
            table = module.read_table(file)
            _require_few_cells(url, *table.shape)
        # Otherwise a column of integers with a gap in it would become floats.
        frame = table.to_pandas(integer_object_nulls=True)
    return read_frame(url, frame, options)


def _require_few_cells(url: str, rows: int, columns: int) -> None:
    if rows * columns > _MOST_CELLS:
        raise InputError(
            f"{url} is {rows:,} x {columns:,}; the limit is {_MOST_CELLS:,} cells. "
            "Save only the rows and columns that are needed."
        )


def read_frame(label: str, frame: pd.DataFrame, options: NetworkOptions) -> Edges:
    if options.header_row is not None:
        raise InputError(f"The columns of {label} already have names. Leave out --header-row.")
    # Grouping synapses by their two neurons leaves those in the index.
    if has_edge_header([[str(name) for name in frame.index.names]]):
        frame = frame.reset_index()
    header = ids.as_text(frame.columns)
    is_listed = options.layout == "edges" or options.columns or has_edge_header([header])
    if options.layout == "matrix" or not is_listed:
        # Parquet and Feather files often hold a matrix's row names as their first column.
        if len(header) > 2 and _names_columns(frame.iloc[:, 0], header[1:]):
            return _read_matrix(label, frame.set_index(frame.columns[0]))
        is_square = len(frame) == len(header) > WIDEST_BARE_EDGE_LIST
        is_square |= frame.index.equals(frame.columns)
        if options.layout or is_square or _names_columns(frame.index, header):
            return _read_matrix(label, frame)
    if (ends := named_ends(header)) and not (options.columns or options.types):
        # Before millions of rows are turned into text.
        require_few_neurons(label, max(frame.iloc[:, end].nunique() for end in ends))
    columns = [ids.as_text(frame.iloc[:, at]) for at in range(len(header))]
    if not (options.columns or has_edge_header([header])):
        header = ["source", "target", "weight"]
    rows: Any = zip(*columns, strict=True)
    return read_edge_list(label, [header, *rows], options.model_copy(update={"header_row": 1}))


def _names_columns(names: pd.Series | pd.Index, header: list[str]) -> bool:
    # The columns that pandas numbers are no neurons.
    named = {name for name in header if not name.isdigit() or int(name) > len(header)}
    found = named & set(ids.as_text(names[:100_000]))
    return len(found) >= max(2, min(len(names), len(header)) / 2) and names.is_unique


def _read_matrix(label: str, frame: pd.DataFrame) -> Edges:
    sides = ((frame.index.name, "rows"), (frame.columns.name, "columns"))
    corner = " ".join(f"{name} {axis}" for name, axis in sides if name is not None)
    named = frame.infer_objects().set_axis(ids.as_text(frame.columns), axis=1)
    if not isinstance(frame.index, pd.RangeIndex):
        named = named.set_axis(pd.Index(ids.as_text(frame.index), object, name=""))
    return matrices.labelled_matrix(table_of_frame(named), label=label, corner=corner)
