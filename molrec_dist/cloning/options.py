"""The options of a cloning run, and the variables of its result."""

import math
from enum import IntEnum
from typing import ClassVar, Literal

from molrec_dist.io.networks import NetworkOptions
from molrec_dist.jobs.parameters import Parameters, option
from molrec_dist.jobs.schema import Variable, status_variable

# The paper saw no run take longer than this many times the average.
_BUDGET_IN_EXPECTED_STEPS = 100
_LEAST_BUDGET = 1_000_000
MOST_STEPS = 2**62
MOST_RUNS = 100_000
_TURNOVERS = 100


class Dynamics(Parameters):
    """The paper's gamma, epsilon and T, and how the chain is run."""

    panel: ClassVar[str] = "The dynamics"

    exponent: float = option(2.0, "The paper's gamma.", gt=1, le=8)
    weight: float = option(10.0, "The paper's epsilon, the weight of crowding.", ge=0, le=1e6)
    temperature: float = option(1e-4, "The temperature of the Metropolis test.", ge=0)
    moves: Literal["all", "jumps"] = option(
        "all", '"jumps" makes no swaps or flips, as the paper ran 10,000 neurons.'
    )
    synapses: Literal["fixed", "turnover"] = option(
        "fixed",
        'With "turnover", only some of the unneeded synapses exist. A swap or flip into a '
        "missing one is rejected.",
    )
    excess: float = option(
        0.3, "With turnover, the share of the unneeded synapses that exist at any time.", gt=0, le=1
    )
    turnover_steps: int | None = option(
        None,
        "The steps after which the empty synapses are drawn afresh.",
        ge=1,
        le=MOST_STEPS,
        shown="1% of a run",
    )
    max_steps: int | None = option(
        None,
        "The attempts after which a run ends as not_converged.",
        ge=1,
        le=MOST_STEPS,
        shown="100 times the expected 4EN ln 2E for E pairs, and at least a million",
        metavar="N",
        panel="",
        accepts=float | None,
    )
    engine: Literal["auto", "plain", "rejection-free"] = option("auto", "How the chain is run.")

    def budget(self, neurons: int, pairs: int) -> int:
        usual = _BUDGET_IN_EXPECTED_STEPS * expected_steps(neurons, pairs)
        return self.max_steps or max(usual, _LEAST_BUDGET)

    def steps_between_turnovers(self, neurons: int, pairs: int) -> int:
        return self.turnover_steps or max(expected_steps(neurons, pairs) // _TURNOVERS, 2 * pairs)


class CloneOptions(Dynamics, NetworkOptions):
    runs: int = option(
        1, "Runs for each network, or for each size and density.", ge=1, le=MOST_RUNS
    )


def expected_steps(neurons: int, pairs: int) -> int:
    """Coupon collecting: each end waits for the one jump in 2N that takes it to its own cell."""
    return math.ceil(2 * pairs * 2 * neurons * math.log(2 * pairs + 1))


class Status(IntEnum):
    CLONED = 0
    NOT_CONVERGED = 1


_of = Variable.of
VARIABLES = [
    _of("converged", "run", "bool", "Whether the run ended in a copy, verified against the target"),
    _of("steps", "run", "int64", "Attempts to move a pair, until convergence or the budget"),
    _of("moves", "run", "int64", "Attempts that changed the network"),
    _of("neurons", "run", "int64", "N, the target's neurons"),
    _of("connections", "run", "int64", "The target's distinct connections"),
    _of("density", "run", "float64", "f, the connections over N squared"),
    _of(
        "cell_of_barcode",
        "run barcode",
        "int32",
        "The cell that each neuron became; a best guess if not converged, and -1 past the last",
    ),
    _of("pre_barcode", "run pair", "int32", "Each pair's presynaptic neuron; -1 past the last"),
    _of("post_barcode", "run pair", "int32", "Each pair's postsynaptic neuron; -1 past the last"),
    _of("pre_cell", "run pair", "int32", "The presynaptic cell of the synapse that it ended in"),
    _of("post_cell", "run pair", "int32", "The postsynaptic cell of that synapse"),
    _of("sample_step", "run sample", "int64", "When the run was sampled; -1 past its end"),
    _of("cost", "run sample", "float64", "The cost H at that step"),
    _of("copied", "run sample", "float64", "The share of pairs that were in their right synapse"),
    _of("least_cost", "run", "float64", "The cost of an exact copy"),
    _of("stage_step", "run stage", "int64", "The step of each overlay"),
    _of(
        "overlay",
        "run stage row column",
        "uint8",
        "Connections among the first neurons: 1 in the target only, 2 in the copy only, 3 in both",
    ),
    status_variable("run", Status),
]
BARCODE = _of("barcode", "barcode", "str", "The name of each neuron of the target", coordinate=True)
