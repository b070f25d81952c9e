"""Check strands of any kind once, before work starts."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from typing import Any

import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.io.strands import arrays
from molrec_dist.io.strands.cell_table import read_cell_table
from molrec_dist.io.strands.cells import Naming
from molrec_dist.io.strands.files import detect_format
from molrec_dist.io.strands.folders import READ_FILES
from molrec_dist.io.strands.mapped import NEEDS_REFERENCE
from molrec_dist.io.strands.options import DEFAULT_MIN_QUALITY, CellFrom, ReadingOptions
from molrec_dist.io.strands.parsing import GIVE_REFERENCE, parse_files
from molrec_dist.io.strands.reads import describe_reads, list_skipped
from molrec_dist.io.strands.reference import read_reference
from molrec_dist.io.strands.source import StrandSource
from molrec_dist.jobs import urls
from molrec_dist.jobs.analysis import Request
from molrec_dist.jobs.filesets import FileSet
from molrec_dist.jobs.fingerprint import locate_inputs
from molrec_dist.jobs.plan import Resources
from molrec_dist.jobs.urls import Location
from molrec_dist.wording import plural

_HIGHEST_QUALITY = 93
_STRANDS = "strands"


def request_strands(request: Request[Any], name: str = _STRANDS) -> StrandSource:
    """Check a job's input `name`, and put it where workers can read any range of it.

    For the plan of a job whose parameters are `ReadingOptions`, and whose `file_sets` give
    `find_reads` for that input. The inputs `reference` and `cell_table` go with it. Only
    `strands` must fit the options about cells: other reads, such as a control, may have none.
    """
    strands = _open(request, name)
    if not strands.count:
        fix = GIVE_REFERENCE if NEEDS_REFERENCE in strands.skipped else "Check how it was made."
        causes = list_skipped(strands.skipped) or "It has no records."
        raise InputError(f"{request.inputs[name]} holds no usable reads. {causes} {fix}")
    return strands


def open_strands(
    source: Any,
    *,
    reference: Location | None = None,
    cell_table: Location | None = None,
    staging: Location,
    **options: Any,
) -> StrandSource:
    """`request_strands` with no job. The caller removes the folder `staging`."""
    return request_strands(_request(source, reference, cell_table, staging, options))


def read_strands(
    source: Any,
    *,
    reference: Location | None = None,
    min_quality: int = DEFAULT_MIN_QUALITY,
    cell_from: CellFrom = "auto",
    cell_table: Location | None = None,
) -> xr.Dataset:
    """Read strands into memory.

    Parameters
    ----------
    source : str, path, list of paths, array_like or xarray.Dataset
        Reads, as FASTA, FASTQ, SAM or BAM: a file, a list, a pattern or a folder. Or .npy, Zarr
        or strand x nucleotide, with 1 for an error, 0 for correct and -1 for unknown.
    reference : str or path, optional
        The FASTA file of the sequences that were copied. Reads need it.
    min_quality : int
        Bases of a lower Phred quality count as unknown.
    cell_from : {"auto", "tag", "folder", "barcode", "name", "file", "none"}
        What names a read's cell. "auto" takes whichever the reads have.
    cell_table : str or path, optional
        A table of read names or barcodes, and their cells.

    Returns
    -------
    xarray.Dataset
        `errors`, strand x nucleotide, with each strand's `cell` and `sequence`. The attributes
        `skipped` and `notes` say what was left out and what was read. A SAM or BAM file whose
        records are all skipped gives no rows.

    Examples
    --------
    >>> mr.read_strands(np.array([[0, 1, 0, -1], [0, 0, 1, 0]]))["errors"].shape
    (2, 4)
    """
    options = {"min_quality": min_quality, "cell_from": cell_from}
    with tempfile.TemporaryDirectory(prefix="molrec-strands-") as folder:
        strands = _open(_request(source, reference, cell_table, folder, options), _STRANDS)
        batch = strands.read(0, strands.count)
    grid = ("strand", "nucleotide")
    variables = {
        "errors": (grid, batch.errors, "1 error, 0 correct, -1 unknown or padding", "1"),
        "cell": ("strand", batch.cells, "the strand's cell, or empty", "1"),
        "sequence": ("strand", batch.sequence_names, "the sequence that it copies, or empty", "1"),
        "matched": ("strand", batch.matched, "false if the read is unlike the reference", "1"),
        "reverse": ("strand", batch.reverse, "whether the read was reverse-complemented", "1"),
        "true_time": (grid, batch.true_time, "when the nucleotide was written", "s"),
        "true_direction": ("strand", batch.true_direction, "the preferred direction", "rad"),
    }
    return xr.Dataset(
        {
            name: (dims, values, {"description": description, "units": units})
            for name, (dims, values, description, units) in variables.items()
            if values is not None
        },
        coords={"strand": batch.names},
        attrs={"skipped": dict(strands.skipped), "notes": list(strands.notes)},
    )


def _request(
    source: Any, reference: Any, cell_table: Any, staging: Location, options: dict[str, Any]
) -> Request[ReadingOptions]:
    if (quality := options.get("min_quality", 0)) not in range(_HIGHEST_QUALITY + 1):
        raise InputError(
            f"`min_quality` is {quality!r}. Give a Phred score from 0 to {_HIGHEST_QUALITY}."
        )
    given = {_STRANDS: source, "reference": reference, "cell_table": cell_table}
    parameters, inputs = ReadingOptions.checked(**options), locate_inputs(given, READ_FILES)
    return Request(parameters, inputs, 0, Resources.of_this_process(), urls.normalise(staging))


def _open(request: Request[Any], name: str) -> StrandSource:
    source = request.inputs.get(name)
    staged = urls.join(request.staging, f"{name}.zarr")
    if isinstance(source, FileSet):
        return _open_reads(request, name, source, staged)
    if not isinstance(source, str):
        columns = arrays.memory_columns(source)
        strands = _describe_arrays(request, name, columns, arrays.IN_MEMORY, "zarr", staged)
        with _staging(staged):
            arrays.stage_columns(columns, staged)
        return strands
    kind = detect_format(source)
    if kind == "unknown":
        raise InputError(
            f"{source} is not FASTA, FASTQ, SAM, BAM, .npy or Zarr. Convert it to one of them."
        )
    if kind not in ("npy", "zarr"):
        fs, path = urls.filesystem(source)
        return _open_reads(request, name, FileSet((source,), {source: fs.info(path)}), staged)
    columns = {"errors": arrays.npy_rows(source)} if kind == "npy" else arrays.zarr_columns(source)
    strands = _describe_arrays(request, name, columns, source, kind, source)
    arrays.check_values(columns, source)
    return strands


def _open_reads(request: Request[Any], name: str, files: FileSet, staged: str) -> StrandSource:
    # The small inputs first, so that a fault in them is found in a moment.
    reference = read_reference(url) if (url := _path(request, "reference")) else None
    table = read_cell_table(url) if (url := _path(request, "cell_table")) else None
    sizes = {url: details["size"] or 0 for url, details in files.files.items()}
    quality, threads = request.parameters.min_quality, request.resources.threads
    with _staging(staged):
        parts = parse_files(sizes, reference, staged, quality, request.spread, threads)
        naming = Naming(request.parameters.cell_from, table, is_required=name == _STRANDS)
        return describe_reads(files, parts, staged, reference, naming, quality)


def _path(request: Request[Any], name: str) -> str | None:
    value = request.inputs.get(name)
    if not isinstance(value, str | os.PathLike | None):
        raise InputError(f"`{name}` is a {type(value).__name__}. Give the path of a file.")
    return None if value is None else urls.normalise(value)


@contextlib.contextmanager
def _staging(url: str) -> Iterator[None]:
    """Leave nothing half-staged. Readers report their own faults, so an `OSError` is a write's."""
    try:
        yield
    except BaseException as error:
        with contextlib.suppress(OSError):
            urls.remove(url)
        if isinstance(error, OSError):
            raise InputError(
                f"The strands cannot be copied to {url}: {error.strerror or error}. "
                "Choose a place that is writable and has room."
            ) from None
        raise


def _describe_arrays(
    request: Request[Any], name: str, columns: arrays.Columns, label: str, layout: Any, url: str
) -> StrandSource:
    names_cells = "cell_table" in request.inputs or request.parameters.cell_from != "auto"
    if names_cells and name == _STRANDS:
        raise InputError(
            f"{label} is error calls, and --cell-from and --cell-table are for reads. Leave them "
            "out, and give the cells as the variable `cell` of a dataset."
        )
    count, length = arrays.check_shapes(columns, label)
    notes = [f"Read {plural(count, 'strand')} of up to {length:,} nucleotides."]
    if "reference" in request.inputs:
        notes.append("The reference was not used, since the strands are already error calls.")
    return StrandSource(
        layout=layout,
        url=url,
        count=count,
        length=length,
        notes=notes,
        has_truth="true_time" in columns,
        variables=list(columns),
    )
