"""A connectome as barcode pairs."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

# The engines keep a barcode in 20 bits, a count in 16, and an end of a pair in 26.
MOST_NEURONS = 1_000_000
# For anything that has a value for every two neurons.
MOST_NEURONS_IN_A_MATRIX = 30_000
MOST_PAIRS_A_NEURON = 2**15 - 8
MOST_PAIRS = 20_000_000


@dataclass(frozen=True)
class Network:
    """`pre` and `post` are each pair's neurons. A connection of weight w has w pairs."""

    neurons: int
    pre: np.ndarray
    post: np.ndarray
    # None if the neurons are only numbered.
    names: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    @property
    def pairs(self) -> int:
        return len(self.pre)

    @functools.cached_property
    def connections(self) -> int:
        return len(np.unique(self.pre * np.int64(self.neurons) + self.post))

    @property
    def density(self) -> float:
        return self.connections / self.neurons**2

    def barcode_of_end(self) -> np.ndarray:
        return np.column_stack([self.pre, self.post]).astype(np.int32).ravel()

    def degrees(self) -> np.ndarray:
        return np.bincount(self.barcode_of_end(), minlength=self.neurons)

    def labels(self) -> np.ndarray:
        names = np.arange(self.neurons).astype(str) if self.names is None else self.names
        return names.astype(object)

    def to_edge_list(self) -> pd.DataFrame:
        """A line for each connection, then one with no `post` for each neuron that has none."""
        keys, weights = np.unique(self.pre * np.int64(self.neurons) + self.post, return_counts=True)
        labels = self.labels()
        pre, post = (labels[each] for each in np.divmod(keys, self.neurons))
        edges = pd.DataFrame({"pre": pre, "post": post, "weight": pd.array(weights, "Int64")})
        lone = labels[self.degrees() == 0]
        return (
            pd.concat([edges, pd.DataFrame({"pre": lone})], ignore_index=True)
            if len(lone)
            else edges
        )

    def to_dataset(self) -> xr.Dataset:
        pairs = {"pre": ("pair", self.pre), "post": ("pair", self.post)}
        return xr.Dataset(pairs, {"barcode": self.labels()}, {"notes": list(self.notes)})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Network":
        pre, post, names = (dataset[name].to_numpy() for name in ("pre", "post", "barcode"))
        return cls(len(names), pre, post, names, tuple(dataset.attrs.get("notes", ())))
