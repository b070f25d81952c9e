"""Random streams keyed by seed and row, so that no result depends on how rows are sharded."""

import secrets
import zlib

import numpy as np


def draw_seed() -> int:
    """A fresh seed, small enough to survive JSON readers that hold numbers as doubles."""
    return secrets.randbits(48)


def row_stream(seed: int, purpose: str, row: int = 0) -> np.random.Generator:
    """The generator for one row (a strand, cell or run). Each `purpose` is independent."""
    key = (zlib.crc32(purpose.encode()), int(row))
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def stream_key(seed: int, purpose: str, row: int = 0) -> np.uint64:
    """A key for the counter-based streams that kernels use."""
    return np.uint64(row_stream(seed, purpose, row).bit_generator.random_raw())
