"""Write strands as the reads that a sequencer would give."""

import contextlib
import re
from collections.abc import Iterator
from typing import IO

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from molrec_dist.compute.streams import row_stream
from molrec_dist.errors import InputError
from molrec_dist.io.export import replacing
from molrec_dist.io.strands import arrays
from molrec_dist.io.strands.bases import LETTERS, UNKNOWN, Codes, reverse_complement
from molrec_dist.io.strands.files import GzipFile
from molrec_dist.jobs import urls
from molrec_dist.jobs.urls import Location

_SPELLING = bytes.maketrans(bytes(range(UNKNOWN + 1)), LETTERS + b"N")
_LINE_LENGTH = 80
# Phred 40: the errors are the polymerase's, not the sequencer's.
_QUALITY = b"I"


def write_reads(
    strands: xr.Dataset,
    fastq: Location,
    reference: Location,
    *,
    seed: int,
    indel_rate: float = 0.0,
    reverse_fraction: float = 0.0,
) -> None:
    """Write strands as the reads that a sequencer would give, and the reference that they copy.

    An error becomes a substitution and an unknown nucleotide an N; padding is dropped. A strand's
    cell becomes its `CB` tag, and spaces in names become `_`. Files that are there are replaced.

    Parameters
    ----------
    strands : xarray.Dataset
        A simulation, or any `errors` as strand x nucleotide.
    fastq : str or path
        Where to write the reads. They are gzipped if it ends in .gz.
    reference : str or path
        Where to write the reference, which is random, as FASTA.
    seed : int
        The seed of the random numbers.
    indel_rate : float
        Each base's chance of a one-base indel, as often an insertion as a deletion.
    reverse_fraction : float
        Each read's chance of being reverse-complemented.

    Returns
    -------
    None
        `read_strands` gives the strands back.

    Examples
    --------
    >>> spikes = np.random.default_rng(0).poisson(2, (2, 6000))
    >>> strands = mr.alignment.simulate_strands(spikes, rate=20, strands=3, seed=1)
    >>> mr.write_reads(strands, "written.fastq.gz", "written.fa", seed=1)
    >>> mr.read_strands("written.fastq.gz", reference="written.fa").sizes["strand"]
    6
    """
    for name, value in (("indel_rate", indel_rate), ("reverse_fraction", reverse_fraction)):
        if not 0 <= value <= 1:
            raise InputError(f"`{name}` is {value}. Give a fraction from 0 to 1.")
    fastq_url, reference_url = urls.normalise(fastq), urls.normalise(reference)
    if fastq_url == reference_url:
        raise InputError(f"{fastq_url} cannot hold both reads and reference. Give two paths.")
    columns = arrays.memory_columns(strands)
    count, length = arrays.check_shapes(columns, arrays.IN_MEMORY)
    copied = row_stream(seed, "reference").integers(UNKNOWN, size=length, dtype=np.uint8)
    with _replacing(reference_url) as reference_file, _replacing(fastq_url) as file:
        letters = copied.tobytes().translate(_SPELLING)
        lines = [letters[at : at + _LINE_LENGTH] for at in range(0, length, _LINE_LENGTH)]
        reference_file.write(b"\n".join([b">reference", *lines, b""]))
        for start in range(0, count, arrays.block_rows(length)):
            rows = range(start, min(count, start + arrays.block_rows(length)))
            span = slice(rows.start, rows.stop)
            errors = arrays.as_calls(columns["errors"][span], arrays.IN_MEMORY, start)
            names = arrays.as_text(columns["strand"][span] if "strand" in columns else rows)
            cells = arrays.as_text(columns["cell"][span] if "cell" in columns else [""] * len(rows))
            for row, calls, name, cell in zip(rows, errors, names, cells, strict=True):
                random = row_stream(seed, "read", row)
                read = _sequence(calls, copied, random, indel_rate)
                if random.random() < reverse_fraction:
                    read = reverse_complement(read)
                file.write(_record(name, cell, read))


def _sequence(
    calls: NDArray[np.int8], copied: Codes, random: np.random.Generator, indel_rate: float
) -> Codes:
    known = calls >= 0
    length = len(calls) - int(known[::-1].argmax()) if known.any() else 0
    changes = random.integers(1, UNKNOWN, size=length, dtype=np.uint8)
    read = (copied[:length] + changes * (calls[:length] == 1)) & 3
    read[~known[:length]] = UNKNOWN
    if not indel_rate or not length:
        return read
    places = random.choice(length, random.binomial(length, indel_rate), replace=False)
    deleted, inserted = np.split(places, [random.binomial(len(places), 0.5)])
    kept = np.ones(length, bool)
    kept[deleted] = False
    extra = random.integers(UNKNOWN, size=len(inserted), dtype=np.uint8)
    return np.insert(read, inserted, extra)[np.insert(kept, inserted, True)]


def _record(name: str, cell: str, read: Codes) -> bytes:
    words = [name, f"CB:Z:{cell}"] if cell else [name]
    header = " ".join(re.sub(r"\s", "_", word) for word in words).encode()
    return b"@%b\n%b\n+\n%b\n" % (header, read.tobytes().translate(_SPELLING), _QUALITY * len(read))


@contextlib.contextmanager
def _replacing(url: str) -> Iterator[IO[bytes]]:
    with replacing(url, overwrite=True, mode="wb") as file:
        if url.lower().endswith(".gz"):
            # With no name or time in the header, the same seed gives the same bytes.
            with GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as compressed:
                yield compressed
        else:
            yield file
