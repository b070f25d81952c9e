"""Strands from reads, arrays and Zarr, as error calls in the reference's coordinates."""

from molrec_dist.io.strands.folders import READ_FILES, find_reads
from molrec_dist.io.strands.opening import open_strands, read_strands, request_strands
from molrec_dist.io.strands.options import ReadingOptions
from molrec_dist.io.strands.source import NumberedCells, StrandBatch, StrandSource
from molrec_dist.io.strands.writing import write_reads

__all__ = [
    "READ_FILES",
    "NumberedCells",
    "ReadingOptions",
    "StrandBatch",
    "StrandSource",
    "find_reads",
    "open_strands",
    "read_strands",
    "request_strands",
    "write_reads",
]
