"""Random target networks."""

from typing import Literal, Self, Unpack

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from molrec_dist import keywords
from molrec_dist.compute.streams import draw_seed, row_stream
from molrec_dist.io.networks import MOST_NEURONS, MOST_PAIRS, Network
from molrec_dist.jobs.parameters import Parameters, option
from molrec_dist.options import documented

Model = Literal["erdos-renyi", "barabasi-albert"]
MODELS = ("erdos-renyi", "barabasi-albert")


class RandomTarget(Parameters):
    """Its connections are set by `density`, or by `degree`: the connections for each neuron."""

    model: Model
    neurons: int = Field(ge=2, le=MOST_NEURONS)
    density: float | None = option(None, "The connections over `neurons` squared.", gt=0, le=1)
    degree: int | None = option(None, "Or the connections a neuron.", ge=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.density is None) == (self.degree is None):
            raise ValueError("Give a random network either a `density` or a `degree`.")
        if self._degree >= self.neurons:
            raise ValueError(
                f"{self.neurons} neurons cannot have {self._degree:g} connections each. "
                "Lower the `density` or `degree`."
            )
        if self.connections > MOST_PAIRS:
            raise ValueError(
                f"That is {self.connections:,} connections, and the limit is {MOST_PAIRS:,}. "
                "Lower `neurons`, `density` or `degree`."
            )
        return self

    @property
    def _degree(self) -> float:
        return self.degree or (self.density or 0) * self.neurons

    @property
    def connections(self) -> int:
        if self.model == "erdos-renyi":
            return min(
                max(1, round(self._degree * self.neurons)), self.neurons * (self.neurons - 1)
            )
        degree = self._attached
        return degree * self.neurons - degree * (degree + 1) // 2

    @property
    def _attached(self) -> int:
        return min(max(1, round(self._degree)), self.neurons - 1)

    def draw(self, seed: int, run: int) -> Network:
        random, neurons = row_stream(seed, "clone.target", run), self.neurons
        if self.model == "erdos-renyi":
            places = np.sort(
                random.choice(neurons * (neurons - 1), self.connections, replace=False)
            )
            pre, post = np.divmod(places, neurons - 1)
            return Network(neurons, pre, post + (post >= pre))
        import networkx

        graph = networkx.barabasi_albert_graph(
            neurons,
            self._attached,
            seed=int(random.integers(2**32)),
            initial_graph=networkx.complete_graph(self._attached + 1),
        )
        # The model's edges have no direction, so each gets one at random.
        pre, post = random.permuted(np.array(graph.edges), axis=1).T
        return Network(neurons, pre, post)


@documented()
def simulate(
    model: Model,
    *,
    neurons: int,
    seed: int | None = None,
    **options: Unpack[keywords.RandomNetwork],
) -> pd.DataFrame:
    """A random network with no self-connections. Give either its `density` or its `degree`.

    Parameters
    ----------
    model : {"erdos-renyi", "barabasi-albert"}
        How connections are drawn.
    neurons : int
        How many neurons.
    seed : int, optional
        The seed of the random numbers. By default one is drawn.
    **options
        Those of `keywords.RandomNetwork`, which `help()` lists here.

    Returns
    -------
    pandas.DataFrame
        An edge list. A neuron with no connection has a line with no `post`.

    Examples
    --------
    >>> len(mr.cloning.simulate("erdos-renyi", neurons=8, degree=2, seed=1).dropna())
    16
    """
    target = RandomTarget.checked(model=model, neurons=neurons, **options)
    return target.draw(draw_seed() if seed is None else seed, 0).to_edge_list()
