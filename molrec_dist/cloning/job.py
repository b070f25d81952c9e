"""Many cloning runs as one job: of one connectome, or over a grid of random networks."""

import functools
import itertools
import os
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import field_validator, model_validator

from molrec_dist.cloning.chain import check_turnover, choose_engine
from molrec_dist.cloning.options import BARCODE, MOST_RUNS, VARIABLES, CloneOptions, expected_steps
from molrec_dist.cloning.running import CloningRun, result_sizes
from molrec_dist.cloning.state import count_matrix_bytes, make_rules
from molrec_dist.cloning.targets import MODELS, Model, RandomTarget
from molrec_dist.errors import InputError
from molrec_dist.io.networks import Network, NetworkOptions, open_network
from molrec_dist.jobs.analysis import Analysis, Request
from molrec_dist.jobs.parameters import option
from molrec_dist.jobs.plan import Plan
from molrec_dist.jobs.schema import Variable
from molrec_dist.jobs.task import Task
from molrec_dist.wording import plural

# A step of the plain engine; and of the other, where all but a few in N are skipped.
_SECONDS_A_STEP, _SECONDS_A_SKIPPED_STEP, _SECONDS_FOR_N_STEPS = 1e-8, 4e-10, 2e-6
_BYTES_A_PAIR, _BYTES_A_NEURON = 400, 600
# networkx holds a Barabasi-Albert graph while it grows.
_BYTES_AN_EDGE_GROWN = 300
_TARGET = Variable.of("target", "side pair", "int32", "", scratch=True)


class CloneParameters(CloneOptions):
    """With a `model`, there are `runs` networks for each size and each density or degree."""

    model: Model | None = None
    panel: ClassVar[str] = "For random networks"

    neurons: list[int] | None = option(
        None,
        "The sizes of random networks, as in 20,50,100.",
        metavar="LIST",
        accepts=int | Sequence[int] | None,
    )
    density: list[float] | None = option(
        None,
        "Their connections over N squared.",
        metavar="LIST",
        accepts=float | Sequence[float] | None,
    )
    degree: list[int] | None = option(
        None, "Or their connections a neuron.", metavar="LIST", accepts=int | Sequence[int] | None
    )

    @field_validator("neurons", "density", "degree", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        return None if value is None else np.atleast_1d(value).tolist()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model is None and (self.neurons or self.density or self.degree):
            raise ValueError(f"Sizes and densities are for {' and '.join(MODELS)}. Leave them out.")
        if self.model is not None and not self.neurons:
            raise ValueError("A random network needs its number of `neurons`.")
        return self

    def grid(self) -> list[RandomTarget]:
        """The longest first, so that no core is left with a long run at the end."""
        densities: list[Any] = self.density or [None]
        degrees: list[Any] = self.degree or [None]
        targets = [
            RandomTarget.checked(model=self.model, neurons=neurons, density=density, degree=degree)
            for neurons, density, degree in itertools.product(
                self.neurons or [], densities, degrees
            )
        ]
        return sorted(targets, key=lambda each: -expected_steps(each.neurons, each.connections))


def split_target(network: Any, options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A job's inputs and options. A graph or a table becomes a dataset, which can be stored."""
    if isinstance(network, str) and network in MODELS:
        return {}, {**options, "model": network}
    if not isinstance(network, str | os.PathLike):
        reading = {name: options[name] for name in NetworkOptions.model_fields if name in options}
        network = open_network(network, NetworkOptions.checked(**reading)).to_dataset()
    return {"network": network}, dict(options)


def _run_seconds(neurons: int, pairs: int, engine: str) -> float:
    skipping = _SECONDS_A_SKIPPED_STEP + _SECONDS_FOR_N_STEPS / neurons
    each = _SECONDS_A_STEP if engine == "plain" else min(skipping, _SECONDS_A_STEP)
    return each * expected_steps(neurons, pairs)


def plan_cloning(request: Request[CloneParameters]) -> Plan:
    options, variables, constants = request.parameters, list(VARIABLES), {}
    if options.model is None:
        longest = open_network(request.inputs.get("network"), options)
        runs, neurons, pairs, notes = options.runs, longest.neurons, longest.pairs, [*longest.notes]
        variables += [BARCODE, _TARGET]
        constants = {"barcode": longest.labels(), "target": np.stack([longest.pre, longest.post])}
    else:
        grid = options.grid()
        longest, runs = grid[0].draw(request.seed, 0), options.runs * len(grid)
        neurons, pairs = max(each.neurons for each in grid), max(each.connections for each in grid)
        notes = [f"Each run has its own {options.model} network, of up to {neurons:,} neurons."]
    if runs > MOST_RUNS:
        raise InputError(f"That is {runs:,} runs, and the limit is {MOST_RUNS:,}. Ask for fewer.")
    check_turnover(options, neurons)
    engine = choose_engine(options, make_rules(longest, options))
    steps = expected_steps(longest.neurons, longest.pairs)
    stage = request.resources.stage(
        "clone",
        row_name="run",
        rows=runs,
        row_seconds=0.03 + _run_seconds(longest.neurons, longest.pairs, engine),
        row_bytes=2 * (16 * pairs + 4 * neurons + 50_000),
        fixed_bytes=count_matrix_bytes(neurons, pairs)
        + 2 * neurons**2 * (options.synapses == "turnover")
        + (_BYTES_A_PAIR + _BYTES_AN_EDGE_GROWN * (options.model == "barabasi-albert")) * pairs
        + _BYTES_A_NEURON * neurons,
    )
    if options.model is not None:
        every = sum(_run_seconds(each.neurons, each.connections, engine) for each in grid)
        stage = stage.model_copy(update={"seconds": options.runs * every})
    return Plan(
        sizes={"run": runs, "side": 2} | result_sizes(neurons, pairs),
        chunks={"run": stage.rows_per_shard},
        variables=variables,
        constants=constants,
        stages=[stage],
        notes=[
            *notes,
            f"{plural(runs, 'run')} on the {engine} engine, of up to about {steps:.0e} steps.",
        ],
    )


def _target(task: Task[CloneParameters], run: int) -> Network:
    options = task.parameters
    if options.model is not None:
        return task.shared("grid", options.grid)[run // options.runs].draw(task.seed, run)
    return task.shared("target", lambda: Network(task.plan.sizes["barcode"], *task.read("target")))


def clone_shard(task: Task[CloneParameters]) -> None:
    rows = []
    for row in range(task.rows.start, task.rows.stop):
        run = CloningRun(
            _target(task, row), task.parameters, task.plan.sizes, seed=task.seed, run=row
        )
        if saved := task.last_checkpoint(f"run-{row}"):
            run.restore(saved)
        rows.append(run.finish(functools.partial(task.checkpoint, f"run-{row}")))
    task.write_rows({name: np.concatenate([row[name] for row in rows]) for name in rows[0]})


CLONE = Analysis(
    kind="clone",
    parameters=CloneParameters,
    plan=plan_cloning,
    stages={"clone": clone_shard},
    draws_random_numbers=True,
    method_version="2",
)
