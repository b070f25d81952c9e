"""One run from start to end, with its samples and its verdict."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from molrec_dist.cloning import comparison
from molrec_dist.cloning.chain import Chain
from molrec_dist.cloning.options import VARIABLES, Dynamics, Status, expected_steps
from molrec_dist.cloning.state import total_cost
from molrec_dist.io.networks import Network

# When a run is sampled, in multiples of its expected length; and then once more, at its end.
_SAMPLE_AT = np.concatenate([[0], 10 ** (np.arange(-21, 13) / 6)])
_OVERLAY_SAMPLES = (0, 15, 19)
_HISTORY = ("sample_step", "cost", "copied", "stage_step", "overlay")

Snapshot = Callable[[], Mapping[str, Any]]


def result_sizes(neurons: int, pairs: int) -> dict[str, int]:
    """For runs with at most so many neurons and pairs."""
    shown = min(neurons, comparison.LARGEST_OVERLAY)
    sizes = {"barcode": neurons, "pair": pairs, "row": shown, "column": shown}
    return sizes | {"sample": len(_SAMPLE_AT) + 1, "stage": len(_OVERLAY_SAMPLES) + 1}


class CloningRun:
    def __init__(
        self, target: Network, dynamics: Dynamics, sizes: Mapping[str, int], *, seed: int, run: int
    ) -> None:
        self._target, self._chain = target, Chain(target, dynamics, seed=seed, run=run)
        self._budget = dynamics.budget(target.neurons, target.pairs)
        self._values = {v.name: v.unwritten({**sizes, "run": 1}) for v in VARIABLES}
        self._values["overlay"][...] = 0

    def snapshot(self) -> dict[str, np.ndarray]:
        return self._chain.save() | {name: self._values[name] for name in _HISTORY}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self._chain.restore(saved)
        self._values |= {name: saved[name] for name in _HISTORY}

    def finish(
        self, between_legs: Callable[[Snapshot], None] | None = None
    ) -> dict[str, np.ndarray]:
        """Each variable's row for this run, with a leading dimension of one."""
        chain, target = self._chain, self._target
        due = np.ceil(_SAMPLE_AT * expected_steps(target.neurons, target.pairs))
        sample = int(np.sum(self._values["sample_step"] >= 0))
        while not chain.is_converged and chain.step < self._budget:
            until = int(due[sample]) if sample < len(due) else self._budget
            if chain.step >= until:
                self._record(sample, [at for at, s in enumerate(_OVERLAY_SAMPLES) if s == sample])
                sample += 1
            else:
                chain.advance(min(until, self._budget))
                if between_legs:
                    between_legs(self.snapshot)
        assigned = self._record(sample, np.flatnonzero(self._values["stage_step"][0] < 0).tolist())
        self._conclude(assigned)
        return self._values

    def _record(self, sample: int, stages: list[int]) -> np.ndarray:
        state, values = self._chain.state, self._values
        assigned = comparison.assign_cells(self._target, state.cell_of_end)
        values["sample_step"][0, sample], values["cost"][0, sample] = (
            self._chain.step,
            state.cost[0],
        )
        values["copied"][0, sample] = comparison.share_in_place(
            self._target, state.cell_of_end, assigned
        )
        for stage in stages:
            picture = comparison.overlay(self._target, state.cell_of_end, assigned)
            values["stage_step"][0, stage] = self._chain.step
            values["overlay"][0, stage, : len(picture), : len(picture)] = picture
        return assigned

    def _conclude(self, assigned: np.ndarray) -> None:
        chain, target, cells = self._chain, self._target, self._chain.state.cell_of_end
        if chain.is_converged and not comparison.is_exact_copy(target, cells, assigned):
            raise RuntimeError("The engine reported convergence, but the copy is not the target.")
        found = {
            "converged": chain.is_converged,
            "status": Status.CLONED if chain.is_converged else Status.NOT_CONVERGED,
            "steps": chain.step,
            "moves": chain.moves,
            "neurons": target.neurons,
            "connections": target.connections,
            "density": target.density,
            "least_cost": total_cost(target.degrees(), target.degrees(), chain.dynamics),
        }
        for name, value in found.items():
            self._values[name][0] = value
        rows = {"pre_barcode": target.pre, "post_barcode": target.post, "cell_of_barcode": assigned}
        for name, row in (rows | {"pre_cell": cells[0::2], "post_cell": cells[1::2]}).items():
            self._values[name][0, : len(row)] = row
