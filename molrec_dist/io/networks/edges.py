"""Connections as a file lists them, and how they become barcode pairs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from molrec_dist.errors import InputError
from molrec_dist.io.networks import ids
from molrec_dist.io.networks.network import (
    MOST_NEURONS,
    MOST_NEURONS_IN_A_MATRIX,
    MOST_PAIRS,
    MOST_PAIRS_A_NEURON,
    Network,
)
from molrec_dist.jobs.parameters import Parameters, option
from molrec_dist.wording import mid_sentence, plural


class NetworkOptions(Parameters):
    """How a connectome is read."""

    panel: ClassVar[str] = "Reading the file"

    weights: bool = option(
        False, "Make a pair for each synapse, in place of one for each distinct connection."
    )
    layout: Literal["edges", "matrix"] | None = option(
        None, "What the table is, where it could be either."
    )
    transpose: bool = option(False, "A matrix's rows are postsynaptic.")
    header_row: int | None = option(
        None, "The row of the columns' names, from 1. 0 if there is none.", ge=0, metavar="ROW"
    )
    columns: list[str] | None = option(
        None,
        "An edge list's presynaptic, postsynaptic and weight columns, by name or from 1.",
        min_length=2,
        max_length=3,
        metavar="PRE,POST[,WEIGHT]",
    )
    types: list[str] | None = option(
        None, "Keep the rows of an edge list whose type column holds one of these.", metavar="LIST"
    )
    spacer: str | None = option(
        None,
        "The bases between the two barcodes of a sequence.",
        pattern="^[ACGTacgt]{4,}$",
        metavar="BASES",
    )
    variable: str | None = option(None, "The array or sheet.", metavar="NAME")
    encoding: str | None = option(None, "The encoding of text that is not Unicode.", metavar="NAME")
    decimal: Literal[".", ","] | None = option(None, "The decimal mark.")


@dataclass(frozen=True)
class Edges:
    """`pre` and `post` index `names`. Duplicates and zero weights are still there."""

    label: str
    names: np.ndarray
    pre: np.ndarray
    post: np.ndarray
    weight: np.ndarray
    notes: list[str] = field(default_factory=list)
    # Of a matrix, whose rows `pre` holds: whether its corner says otherwise. None of a list.
    rows_are_post: bool | None = None

    @classmethod
    def between(
        cls,
        label: str,
        pre: Sequence[str],
        post: Sequence[str],
        weight: Any,
        notes: list[str],
        others: Sequence[str] = (),
    ) -> "Edges":
        """Neurons are numbered as they first appear, and `others` after them."""
        ends = np.empty(2 * len(pre) + len(others), object)
        ends[0 : 2 * len(pre) : 2], ends[1 : 2 * len(pre) : 2] = pre, post
        ends[2 * len(pre) :] = others
        codes, names = pd.factorize(ends)
        first, second = codes[: 2 * len(pre)].reshape(-1, 2).T
        return cls(label, names, first, second, np.broadcast_to(weight, len(pre)), notes)

    @classmethod
    def of_matrix(
        cls, label: str, matrix: Any, names: Any = None, notes: Sequence[str] = ()
    ) -> "Edges":
        if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(
                f"{label} is {' x '.join(map(str, matrix.shape))}, but a connection matrix is "
                "square. If it lists connections, one a row, give --layout edges."
            )
        require_few_neurons(label, matrix.shape[0])
        if not sparse.issparse(matrix) and matrix.shape[0] > MOST_NEURONS_IN_A_MATRIX:
            raise InputError(
                f"{label} is a full matrix of {matrix.shape[0]:,} neurons; the limit for one is "
                f"{MOST_NEURONS_IN_A_MATRIX:,}. Save it as an edge list or a sparse matrix."
            )
        found = sparse.coo_array(
            matrix if sparse.issparse(matrix) else np.nan_to_num(matrix[...], posinf=np.inf)
        )
        labels = np.arange(matrix.shape[0]).astype(str) if names is None else np.asarray(names)
        return cls(label, labels.astype(object), found.row, found.col, found.data, [*notes], False)


def require_few_neurons(label: str, neurons: int) -> None:
    if neurons > MOST_NEURONS:
        raise InputError(
            f"{label} has {neurons:,} neurons; the limit is {MOST_NEURONS:,}. Take a part of it."
        )


def _oriented(edges: Edges, transpose: bool) -> Edges:
    if edges.rows_are_post is None:
        if transpose:
            raise InputError(
                f"{edges.label} is no matrix. Leave out --transpose. To turn an edge list round, "
                "give its postsynaptic column first in --columns."
            )
        return edges
    if not (transpose or edges.rows_are_post):
        how = "It is a matrix; rows were taken as presynaptic. If they are not, give --transpose."
        return replace(edges, notes=[*edges.notes, how])
    why = "its corner says" if edges.rows_are_post else "asked"
    how = f"It is a matrix; rows were taken as postsynaptic, as {why}."
    return replace(edges, pre=edges.post, post=edges.pre, notes=[*edges.notes, how])


def to_network(edges: Edges, options: NetworkOptions) -> Network:
    edges, weights = _oriented(edges, options.transpose), options.weights
    label, neurons, present = edges.label, len(edges.names), edges.weight != 0
    require_few_neurons(label, neurons)
    for side in (edges.pre, edges.post, np.arange(neurons)):
        ids.require_all_digits(label, map(str, edges.names[pd.unique(side)]))
    if not present.any():
        raise InputError(f"{label} holds no connection. Check the file, --columns and --types.")
    listed = edges.pre[present] * np.int64(neurons) + edges.post[present]
    keys, first_seen, which = np.unique(listed, return_index=True, return_inverse=True)
    copies: np.ndarray = np.ones(len(keys))
    if weights:
        _require_counts(edges)
        copies = np.bincount(which, edges.weight[present].astype(np.float64))
    order = np.argsort(first_seen)
    pre, post = np.divmod(keys[order], neurons)
    copies = copies[order]
    ends = np.bincount(pre, copies, neurons) + np.bincount(post, copies, neurons)
    if copies.sum() > MOST_PAIRS or ends.max() > MOST_PAIRS_A_NEURON:
        raise InputError(
            f"{label} makes {copies.sum():,.0f} pairs, {ends.max():,.0f} of them with one neuron. "
            f"The limits are {MOST_PAIRS:,} and {MOST_PAIRS_A_NEURON:,}. "
            + ("Leave out --weights, or scale them down." if weights else "Take a part of it.")
        )
    summary = (
        f"Read {plural(neurons, 'neuron')} and {plural(len(keys), 'connection')} from "
        f"{mid_sentence(label)}: "
        f"{plural(len(listed) - len(keys), 'duplicate')} merged, "
        f"{plural(np.sum(pre == post), 'self-connection')}, "
        f"{plural(np.sum(ends == 0), 'neuron')} with no connection."
    )
    notes = [summary, *edges.notes, *_doubts(edges)]
    if weights:
        notes.append(f"With weights, that is {copies.sum():,.0f} barcode pairs.")
    pre, post = (np.repeat(each, copies.astype(np.intp)) for each in (pre, post))
    return Network(neurons, pre, post, edges.names, tuple(notes))


def _require_counts(edges: Edges) -> None:
    weight = edges.weight.astype(np.float64)
    is_bad = ~(np.isfinite(weight) & (weight >= 0) & (weight == np.round(weight)))
    if is_bad.any():
        at = is_bad.argmax()
        raise InputError(
            f"{edges.label}: {edges.names[edges.pre[at]]} to {edges.names[edges.post[at]]} has the "
            f"weight {weight[at]:g}, but a weight is a number of barcode pairs. Make the weights "
            "whole numbers from 0, or leave out --weights."
        )


def _doubts(edges: Edges) -> list[str]:
    notes = []
    if empty := int(np.sum(edges.weight == 0)):
        notes.append(f"Left out {empty:,} of weight 0.")
    spellings = Counter(name.casefold() for name in edges.names)
    if twins := [name for name in edges.names if spellings[name.casefold()] > 1]:
        notes.append(
            f"Names that differ only in case are different neurons: {', '.join(twins[:6])}."
        )
    return notes
