"""Connectomes: read from files and objects, and written as edge lists."""

from molrec_dist.io.networks.edges import NetworkOptions
from molrec_dist.io.networks.network import (
    MOST_NEURONS,
    MOST_NEURONS_IN_A_MATRIX,
    MOST_PAIRS,
    Network,
)
from molrec_dist.io.networks.opening import open_network
from molrec_dist.io.networks.writing import write_network

__all__ = [
    "MOST_NEURONS",
    "MOST_NEURONS_IN_A_MATRIX",
    "MOST_PAIRS",
    "Network",
    "NetworkOptions",
    "open_network",
    "write_network",
]
