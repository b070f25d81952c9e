"""The copy against the target, from the pairs' places alone and none of the engines' counters."""

import numpy as np
from scipy import sparse

from molrec_dist.cloning.state import find_groups
from molrec_dist.compute.jit import kernel
from molrec_dist.io.networks import Network

LARGEST_OVERLAY = 100


@kernel
def _claim_in_turn(barcodes: np.ndarray, cells: np.ndarray, neurons: int) -> np.ndarray:
    cell_of_barcode, is_taken = np.full(neurons, -1, np.int32), np.zeros(neurons, np.bool_)
    for group in range(len(cells)):
        if cell_of_barcode[barcodes[group]] < 0 and not is_taken[cells[group]]:
            cell_of_barcode[barcodes[group]], is_taken[cells[group]] = cells[group], True
    cell = 0
    for barcode in range(neurons):
        if cell_of_barcode[barcode] < 0:
            while is_taken[cell]:
                cell += 1
            cell_of_barcode[barcode], is_taken[cell] = cell, True
    return cell_of_barcode


def assign_cells(target: Network, cell_of_end: np.ndarray) -> np.ndarray:
    """A permutation: the largest groups claim their cells first, and the rest get what is left."""
    barcodes, cells, sizes = find_groups(target.barcode_of_end(), cell_of_end, target.neurons)
    order = np.argsort(-sizes, kind="stable")
    return _claim_in_turn(barcodes[order], cells[order], target.neurons)


def _matrix(pre: np.ndarray, post: np.ndarray, neurons: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(pre), np.int32), (pre, post)), shape=(neurons, neurons))


def is_exact_copy(target: Network, cell_of_end: np.ndarray, cell_of_barcode: np.ndarray) -> bool:
    """Theorem 1's equation, on the two connection matrices with their weights."""
    neurons = target.neurons
    if not np.array_equal(np.sort(cell_of_barcode), np.arange(neurons)):
        return False
    copy = _matrix(cell_of_end[0::2], cell_of_end[1::2], neurons)
    permutation = _matrix(np.arange(neurons), cell_of_barcode, neurons)
    return (
        permutation @ copy @ permutation.T != _matrix(target.pre, target.post, neurons)
    ).nnz == 0


def share_in_place(target: Network, cell_of_end: np.ndarray, cell_of_barcode: np.ndarray) -> float:
    is_home = cell_of_barcode[target.barcode_of_end()] == cell_of_end
    return float(np.mean(is_home[0::2] & is_home[1::2]))


def overlay(target: Network, cell_of_end: np.ndarray, cell_of_barcode: np.ndarray) -> np.ndarray:
    size = min(target.neurons, LARGEST_OVERLAY)
    as_barcodes = np.argsort(cell_of_barcode)[cell_of_end]
    picture = np.zeros((size, size), np.uint8)
    for flag, pre, post in ((1, target.pre, target.post), (2, as_barcodes[::2], as_barcodes[1::2])):
        is_shown = (pre < size) & (post < size)
        picture[pre[is_shown], post[is_shown]] |= flag
    return picture
