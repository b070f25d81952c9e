"""Hands records from the shards of one stage to those of a later one, through scratch files.

A sender writes one file, with a compressed piece for each receiver, and a receiver reads only its
own piece of each. Thousands of senders and of receivers would make millions of tiny reads, so then
a stage of *relays* goes between: a sender writes a piece for each group of receivers, and a relay
sorts one group's pieces from a run of senders by receiver.

A file begins with the byte at which each piece starts and, last, its own length.
"""

import math
import struct
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pydantic
from numcodecs import Zstd
from numpy.typing import NDArray

from molrec_dist.errors import MolrecError
from molrec_dist.jobs.plan import Resources, Stage
from molrec_dist.jobs.task import Task

# The most files that a receiver reads without relays.
MOST_SENDERS = 128
RELAY_BYTES = 2**26
# Records exist this many times over while they are sorted, compressed and written.
COPIES = 3
_BYTES_A_SECOND = 1e8
_RECEIVER = "receiver"
_CODEC = Zstd(level=1, checksum=True)
_BOUNDS = struct.Struct("<2q")

Shards = NDArray[np.integer]


def addressed(fields: Sequence[tuple[Any, ...]]) -> np.dtype:
    """The type of a record with these fields, and room for `send` to note its receiver."""
    return np.dtype([(_RECEIVER, "<i4"), *fields])


class Route(pydantic.BaseModel, frozen=True):
    """The way from one stage's shards to another's. It goes in the plan's context."""

    name: str
    senders: int
    receivers: int
    record_bytes: int
    # Receivers in a group. With no relays, each is a group by itself.
    group_size: int = 1
    # The group of each, its first sender, and the one after its last.
    relays: list[tuple[int, int, int]] = []

    def send(self, task: Task[Any], sender: int, records: np.ndarray, receivers: Shards) -> None:
        """Every sender must, even with no records. They are of a type from `addressed`."""
        records[_RECEIVER] = receivers
        groups = math.ceil(self.receivers / self.group_size)
        _write(task, f"{self.name}/{sender}", records, receivers // self.group_size, groups)

    def relay(self, task: Task[Any]) -> None:
        """A shard of the stage that `plan_route` made."""
        group, first, stop = self.relays[task.rows.start]
        sealed = addressed([("rest", f"V{self.record_bytes - addressed([]).itemsize}")])
        records = _read(task, [f"{self.name}/{at}" for at in range(first, stop)], group, sealed)
        pieces = records[_RECEIVER] % self.group_size
        _write(task, f"{self.name}-relayed/{task.rows.start}", records, pieces, self.group_size)

    def receive(self, task: Task[Any], receiver: int, dtype: np.dtype) -> np.ndarray:
        """In the order of their senders, and of each one's records."""
        if not self.relays:
            files = [f"{self.name}/{at}" for at in range(self.senders)]
            return _read(task, files, receiver, dtype)
        group, piece = divmod(receiver, self.group_size)
        mine = [at for at, relay in enumerate(self.relays) if relay[0] == group]
        return _read(task, [f"{self.name}-relayed/{at}" for at in mine], piece, dtype)


def plan_route(
    name: str,
    traffic: Iterable[tuple[Shards, Shards]],
    *,
    senders: int,
    receivers: int,
    records: int,
    dtype: np.dtype,
    resources: Resources,
) -> tuple[Route, list[Stage]]:
    """The route, and the stage called `name` that relays, if it needs one.

    `traffic` gives the sender and receiver of every record that may be sent, a block at a time.
    """
    route = Route(name=name, senders=senders, receivers=receivers, record_bytes=dtype.itemsize)
    if senders <= MOST_SENDERS or not records:
        return route, []
    a_relay = max(min(RELAY_BYTES, resources.task_bytes // (2 * COPIES)) // dtype.itemsize, 1)
    # Relays read senders x groups pieces, and receivers relays x group_size. This evens the two.
    group_size = min(math.ceil(math.sqrt(senders * receivers * a_relay / records)), receivers)
    sent = np.zeros((math.ceil(receivers / group_size), senders), np.int64)
    for sender, receiver in traffic:
        np.add.at(sent, (receiver // group_size, sender), 1)
    relays, heaviest = [], 0
    for group, counts in enumerate(sent):
        active = np.flatnonzero(counts)
        filled = (counts[active].cumsum() - 1) // a_relay
        for run in np.split(active, np.flatnonzero(np.diff(filled)) + 1) if len(active) else ():
            relays.append((group, int(run[0]), int(run[-1]) + 1))
            heaviest = max(heaviest, int(counts[run].sum()))
    stage = Stage(
        name=name,
        row_name="part",
        rows=len(relays),
        task_bytes=COPIES * heaviest * dtype.itemsize,
        seconds=records * dtype.itemsize / _BYTES_A_SECOND,
        scratch_bytes=records * dtype.itemsize,
        scratch_files=len(relays),
    )
    return route.model_copy(update={"group_size": group_size, "relays": relays}), [stage]


def keep(task: Task[Any], name: str, shard: int, records: np.ndarray) -> None:
    """Put records by, for a later stage that wants all of this shard's."""
    _write(task, f"{name}/{shard}", records, np.zeros(len(records), int), 1)


def kept(task: Task[Any], name: str, shards: Iterable[int], dtype: np.dtype) -> np.ndarray:
    return _read(task, [f"{name}/{shard}" for shard in shards], 0, dtype)


def _write(task: Task[Any], file: str, records: np.ndarray, pieces: Shards, count: int) -> None:
    order = np.argsort(pieces, kind="stable")
    edges = np.searchsorted(pieces[order], np.arange(count + 1))
    # NumPy copies plain bytes several times faster than fields.
    rows = records.view(np.uint8).reshape(len(records), records.itemsize)
    payload, sizes = bytearray(8 * (count + 1)), np.zeros(count + 1, "<i8")
    sizes[0] = len(payload)
    for piece in np.flatnonzero(np.diff(edges)).tolist():
        members, before = order[edges[piece] : edges[piece + 1]], len(payload)
        payload += _CODEC.encode(rows if len(members) == len(rows) else rows[members])
        sizes[piece + 1] = len(payload) - before
    payload[: sizes.nbytes] = sizes.cumsum(dtype="<i8").tobytes()
    task.write_scratch(file, payload)


def _read(task: Task[Any], files: Sequence[str], piece: int, dtype: np.dtype) -> np.ndarray:
    headers = task.read_scratch([(file, 8 * piece, 8 * piece + _BOUNDS.size) for file in files])
    ranges = []
    for file, header in zip(files, headers, strict=True):
        start, stop = _BOUNDS.unpack(header) if len(header) == _BOUNDS.size else (0, 0)
        # A power cut can leave zeros, which must not pass for a piece with no records.
        if not 0 < start <= stop:
            raise _damaged(file)
        if start < stop:
            ranges.append((file, start, stop))
    pieces, joined = task.read_scratch(ranges)[::-1], bytearray()
    for file, _, _ in ranges:
        try:
            joined += _CODEC.decode(pieces.pop())
        except (RuntimeError, ValueError):
            raise _damaged(file) from None
    return np.frombuffer(joined, dtype)


def _damaged(file: str) -> MolrecError:
    return MolrecError(
        f"The job's file _molrec/scratch/{file} is damaged. Delete it and resume the job, which "
        "then writes it again."
    )
