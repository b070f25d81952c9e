"""A remote file that fetches little more than is read.

fsspec's own reads 50 MB ahead of every seek, and a worker seeks once for each shard.
"""

import io
from typing import Any

from fsspec import AbstractFileSystem

_LEAST_AHEAD, _MOST_AHEAD = 1 << 13, 1 << 24


class RangedFile(io.RawIOBase):
    """It reads ahead by half of what it has read in a row, so that streams take few requests."""

    def __init__(self, fs: AbstractFileSystem, path: str, size: int) -> None:
        self._fs, self._path, self._size = fs, path, size
        self._held, self._held_from = b"", 0
        self._position = self._in_a_row = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        """All that was asked for, up to the end: readers of arrays count on that."""
        view = memoryview(buffer).cast("B")
        wanted, done = max(min(len(view), self._size - self._position), 0), 0
        while done < wanted:
            at = self._position - self._held_from
            if not 0 <= at < len(self._held):
                self._in_a_row = self._in_a_row + len(self._held) if at == len(self._held) else 0
                ahead = min(max(self._in_a_row // 2, _LEAST_AHEAD), _MOST_AHEAD)
                end = min(self._position + max(wanted - done, ahead), self._size)
                self._held = self._fs.cat_file(self._path, start=self._position, end=end)
                if len(self._held) != end - self._position:
                    raise OSError(f"{self._path} changed while it was read")
                self._held_from, at = self._position, 0
            piece = memoryview(self._held)[at : at + wanted - done]
            view[done : done + len(piece)] = piece
            done, self._position = done + len(piece), self._position + len(piece)
        return done
