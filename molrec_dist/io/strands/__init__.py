"""Strands from reads, arrays and Zarr, as error calls in the reference's coordinates."""

from molrec_dist.io.strands.opening import DEFAULT_MIN_QUALITY, open_strands, read_strands
from molrec_dist.io.strands.source import StrandBatch, StrandSource
from molrec_dist.io.strands.writing import write_reads

__all__ = [
    "DEFAULT_MIN_QUALITY",
    "StrandBatch",
    "StrandSource",
    "open_strands",
    "read_strands",
    "write_reads",
]
