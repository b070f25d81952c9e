"""Check strands of any kind once, before work starts."""

import contextlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.io.strands import arrays, fastx, sam
from molrec_dist.io.strands.bases import QUALITY_ZERO, UNKNOWN, Read
from molrec_dist.io.strands.files import Format, detect_format
from molrec_dist.io.strands.mapped import NEEDS_REFERENCE, MappedReads
from molrec_dist.io.strands.options import DEFAULT_MIN_QUALITY
from molrec_dist.io.strands.reference import Reference, read_reference
from molrec_dist.io.strands.source import StrandSource
from molrec_dist.io.strands.staging import StagedReads, Tally, stage_reads
from molrec_dist.jobs import urls
from molrec_dist.jobs.analysis import Request
from molrec_dist.jobs.urls import Location

_HIGHEST_QUALITY = 93
_SAMPLED_PLACES, _READS_A_PLACE = 8, 16
# A header that fits the reference outweighs reads shorter than this that cannot be placed.
_TELLING_LENGTH = 200
_GIVE_REFERENCE = "Give --reference, a FASTA file of the sequence that the polymerase copied."


def request_strands(request: Request[Any], name: str = "strands") -> StrandSource:
    """The strands of a job's input `name`, for its plan. Its parameters are `ReadingOptions`."""
    return open_strands(
        request.inputs.get(name),
        reference=request.inputs.get("reference"),
        staging=urls.join(request.staging, name),
        min_quality=request.parameters.min_quality,
    )


def open_strands(
    source: Any,
    *,
    reference: Location | None = None,
    staging: Location,
    min_quality: int = DEFAULT_MIN_QUALITY,
) -> StrandSource:
    """Check strands, and put them where workers can read any range of them.

    `source` is the path or URL of FASTA, FASTQ, SAM, BAM, .npy or Zarr; or an array, a list of
    arrays or an `xarray.Dataset`. Reads are compared with the FASTA file `reference`, and their
    bases with a Phred quality below `min_quality` are unknown. Whatever cannot be read where it is
    goes to `strands.zarr` in the folder `staging`, which the caller removes.
    """
    strands = _open(source, reference, staging, min_quality)
    if not strands.count:
        fix = _GIVE_REFERENCE if NEEDS_REFERENCE in strands.skipped else "Check how it was made."
        causes = _list_skipped(strands.skipped) or "It has no records."
        raise InputError(f"{urls.normalise(source)} holds no usable reads. {causes} {fix}")
    return strands


def read_strands(
    source: Any, *, reference: Location | None = None, min_quality: int = DEFAULT_MIN_QUALITY
) -> xr.Dataset:
    """Read strands into memory.

    Parameters
    ----------
    source : str, path, array_like or xarray.Dataset
        FASTA, FASTQ, SAM, BAM, .npy or Zarr; or strand x nucleotide, with 1 for an error, 0 for
        correct and -1 for unknown.
    reference : str or path, optional
        The FASTA file of the sequence that was copied. Reads need it.
    min_quality : int
        Bases of a lower Phred quality count as unknown.

    Returns
    -------
    xarray.Dataset
        `errors`, strand x nucleotide. The attributes `skipped` and `notes` say what was left out
        and what was read. A SAM or BAM file whose records are all skipped gives no rows.

    Examples
    --------
    >>> mr.read_strands(np.array([[0, 1, 0, -1], [0, 0, 1, 0]]))["errors"].shape
    (2, 4)
    """
    with tempfile.TemporaryDirectory(prefix="molrec-strands-") as folder:
        strands = _open(source, reference, folder, min_quality)
        batch = strands.read(0, strands.count)
    grid = ("strand", "nucleotide")
    variables = {
        "errors": (grid, batch.errors, "1 error, 0 correct, -1 unknown or padding", "1"),
        "cell": ("strand", batch.cells, "the strand's cell, or empty", "1"),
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


def _open(source: Any, reference: Location | None, staging: Location, quality: int) -> StrandSource:
    if quality not in range(_HIGHEST_QUALITY + 1):
        raise InputError(
            f"`min_quality` is {quality!r}. Give a Phred score from 0 to {_HIGHEST_QUALITY}."
        )
    staged = urls.join(urls.normalise(staging), "strands.zarr")
    if not isinstance(source, str | os.PathLike):
        columns = arrays.memory_columns(source)
        strands = _describe_arrays(columns, arrays.IN_MEMORY, "zarr", staged, reference)
        with _staging(staged):
            arrays.stage_columns(columns, staged)
        return strands
    url = urls.normalise(source)
    kind = detect_format(url)
    if kind == "unknown":
        raise InputError(
            f"{url} is not FASTA, FASTQ, SAM, BAM, .npy or Zarr. Convert it to one of them."
        )
    if kind in ("npy", "zarr"):
        columns = {"errors": arrays.npy_rows(url)} if kind == "npy" else arrays.zarr_columns(url)
        strands = _describe_arrays(columns, url, kind, url, reference)
        arrays.check_values(columns, url)
        return strands
    copied = None if reference is None else read_reference(urls.normalise(reference))
    with _staging(staged):
        return _open_reads(url, kind, copied, staged, int(quality))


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
    columns: arrays.Columns, label: str, layout: Any, url: str, reference: Location | None
) -> StrandSource:
    count, length = arrays.check_shapes(columns, label)
    notes = [f"Read {count:,} strands of up to {length:,} nucleotides."]
    if reference is not None:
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


def _open_reads(
    url: str, kind: Format, reference: Reference | None, staged: str, min_quality: int
) -> StrandSource:
    mapped = None
    reads: Iterable[Read]
    with contextlib.ExitStack() as stack:
        if kind in ("sam", "bam"):
            contents = stack.enter_context((sam.open_sam if kind == "sam" else sam.open_bam)(url))
            reads = mapped = MappedReads(url, contents, reference)
        elif reference is None:
            raise InputError(f"{url} holds reads, which need a reference. {_GIVE_REFERENCE}")
        else:
            reads = (fastx.read_fasta if kind == "fasta" else fastx.read_fastq)(url)
        codes = reference.codes if reference else b""
        tally = stage_reads(reads, codes, staged, min_quality)
    uses_qualities, quality_notes = _judge_qualities(url, tally, min_quality)
    notes = [f"Read {tally.reads:,} reads from {kind.upper()}."]
    if reference:
        notes.append(f"They are compared with {reference.name!r}, of {len(codes):,} bases.")
    elif tally.reads:
        notes.append(
            "With no reference, the mapper's own calls are used. Mappers clip and misplace bursts "
            "of errors: give the reference to have the reads realigned."
        )
    if mapped and mapped.mates:
        notes.append(f"{mapped.mates:,} reads are paired; each mate is a strand of its own.")
    if mapped and mapped.skipped:
        notes.append(_list_skipped(mapped.skipped))
        if mapped.skipped["unmapped"] > tally.reads / 10:
            notes.append("Mappers miss reads with many errors: give FASTQ to have them all tried.")
    strands = StrandSource(
        layout="reads" if reference else "calls",
        url=staged,
        count=tally.reads,
        length=mapped.length if mapped else len(codes),
        skipped=dict(mapped.skipped) if mapped else {},
        notes=notes + quality_notes,
        uses_qualities=uses_qualities,
        sequences=(reference.name,) if reference else (),
    )
    if reference:
        shortest = min(_TELLING_LENGTH, len(codes) // 2) if mapped and mapped.has_contigs else 0
        _check_reference(strands, url, reference, shortest)
    return strands


def _list_skipped(skipped: dict[str, int]) -> str:
    counts = [f"{count:,} ({reason})" for reason, count in skipped.items()]
    return f"Skipped records: {', '.join(counts)}." if counts else ""


def _judge_qualities(url: str, tally: Tally, min_quality: int) -> tuple[bool, list[str]]:
    """Whether low qualities are to be believed, and what to tell the user."""
    if tally.lowest == tally.highest < QUALITY_ZERO + min_quality:
        value = tally.lowest - QUALITY_ZERO
        return False, [f"Every quality is {value}, so they are taken for placeholders and ignored."]
    if tally.bases and tally.low_quality == tally.bases:
        raise InputError(
            f"Every base in {url} has a quality below {min_quality}, so nothing would be known. "
            "Lower `min_quality`; 0 ignores qualities."
        )
    notes = []
    if tally.low_quality:
        share = 100 * tally.low_quality / tally.bases
        notes.append(f"{share:.3g}% of bases have a quality below {min_quality} and are unknown.")
    if tally.unscored:
        notes.append(
            f"{tally.unscored:,} reads have only placeholder qualities, which are ignored."
        )
    return bool(tally.low_quality), notes


def _check_reference(strands: StrandSource, url: str, reference: Reference, shortest: int) -> None:
    """Refuse a reference that none of a sample of reads, from all through the file, resembles."""
    from molrec_dist.io.strands.comparison import Comparer

    comparer, tried = Comparer(reference.codes), 0
    staged, calls = StagedReads(strands.url), np.empty(strands.length, np.int8)
    for start in range(0, strands.count, max(_READS_A_PLACE, strands.count // _SAMPLED_PLACES)):
        sample = staged.fetch(start, start + _READS_A_PLACE, masked=strands.uses_qualities)
        for codes, offset, _ in sample:
            if np.count_nonzero(codes != UNKNOWN) > shortest:
                if comparer.compare(codes, offset, calls, strict=True) is not None:
                    return
                tried += 1
    if tried:
        raise InputError(
            f"{reference.url} looks like the wrong reference for {url}: none of the {tried} reads "
            "tried resembles it in either direction. Give the sequence that the polymerase copied."
        )
