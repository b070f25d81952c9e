"""Dendritic trees in the SWC format."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.errors import InputError
from molrec_dist.io.text import read_text, split_lines
from molrec_dist.jobs import urls
from molrec_dist.jobs.urls import Location

# Some million nodes.
_LARGEST_BYTES = 2**28


class Tree(NamedTuple):
    ids: NDArray[np.int64]
    # Node x 3.
    positions: NDArray[np.float64]
    # The row of each node's parent, or -1.
    parents: NDArray[np.int64]

    def branches(self) -> NDArray[np.int64]:
        """A number for each node, shared by those on one unbranched stretch."""
        children = np.bincount(self.parents[self.parents >= 0], minlength=len(self.ids))
        continues = (self.parents >= 0) & (children[self.parents] == 1)
        head = np.where(continues, self.parents, np.arange(len(self.ids)))
        # Each round doubles the distance followed, and nodes may come in any order.
        for _ in range(len(head).bit_length()):
            head = head[head]
        return np.unique(head, return_inverse=True)[1]


def read_swc(location: Location) -> Tree:
    url = urls.normalise(location)
    nodes = []
    lines = split_lines(read_text(url, largest=_LARGEST_BYTES).content, title=f"Reading {url}")
    for number, line in enumerate(lines, start=1):
        fields = line.partition("#")[0].split(maxsplit=7)
        if not fields:
            continue
        try:
            node, _kind, x, y, z, _radius, parent = (float(f.replace(",", ".")) for f in fields[:7])
            nodes.append((int(node), x, y, z, int(parent)))
        except (ValueError, OverflowError):
            raise InputError(
                f"{url}, line {number}, is not SWC. A node is seven numbers with spaces between: "
                "id, type, x, y, z, radius, parent. Start other lines with #."
            ) from None
    rows = {node[0]: row for row, node in enumerate(nodes)}
    if not nodes or len(rows) < len(nodes):
        raise InputError(f"{url} has no nodes, or two with one id. Give each node its own.")
    for node, *_, parent in nodes:
        if parent > 0 and parent not in rows:
            raise InputError(f"{url}: node {node} has the parent {parent}, which is missing.")
    return Tree(
        np.array(list(rows)),
        np.array([node[1:4] for node in nodes]),
        np.array([rows.get(node[4], -1) for node in nodes]),
    )
