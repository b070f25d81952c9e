"""One run's Markov chain, advanced a leg at a time.

Each leg starts from the pairs' places alone and has its own random stream. So a run that is resumed
between any two legs goes on exactly as if it had never stopped.
"""

from collections.abc import Mapping

import numpy as np

from molrec_dist.cloning import state as layout
from molrec_dist.cloning.options import Dynamics
from molrec_dist.compute.streams import row_stream
from molrec_dist.errors import InputError
from molrec_dist.io.networks import MOST_NEURONS_IN_A_MATRIX, Network

# A leg is about a second of work: so many batches of attempts, or of candidates.
_BATCHES_A_LEG = 128
_ATTEMPTS_A_BATCH = 2**18
_CANDIDATES_A_BATCH = 2**16
# A large network's legs are longer, or setting them up would take as long as running them.
_NEURONS_A_BATCH = 64


def choose_engine(dynamics: Dynamics, rules: layout.Rules) -> str:
    """The rejection-free engine relies on this: the least rise in crowding is never accepted."""
    least_rise = rules.weight * np.diff(rules.increment).min()
    is_cold = least_rise > rules.steepest + rules.tie
    if dynamics.engine == "rejection-free" and not is_cold:
        raise InputError(
            "The rejection-free engine needs a temperature so low that crowding is never "
            f"accepted, here below about {least_rise / 37:.2g}. Use --engine auto."
        )
    return "rejection-free" if is_cold and dynamics.engine != "plain" else "plain"


def check_turnover(dynamics: Dynamics, neurons: int) -> None:
    if dynamics.synapses == "turnover" and neurons > MOST_NEURONS_IN_A_MATRIX:
        raise InputError(
            f"Turnover keeps a share of all the synapses among {neurons:,} neurons, and its limit "
            f"is {MOST_NEURONS_IN_A_MATRIX:,} neurons. Use --synapses fixed."
        )


class Chain:
    def __init__(self, network: Network, dynamics: Dynamics, *, seed: int, run: int) -> None:
        check_turnover(dynamics, network.neurons)
        self.network, self.dynamics = network, dynamics
        self.rules = layout.make_rules(network, dynamics)
        self.engine = choose_engine(dynamics, self.rules)
        self.step = self.moves = self._legs = 0
        self._seed, self._run = seed, run
        self._turnover_steps = dynamics.steps_between_turnovers(network.neurons, network.pairs)
        random, neurons = row_stream(seed, "clone.start", run), network.neurons
        synapses = np.ones((0, 0), bool)
        places = random.integers(neurons**2, size=network.pairs)
        cell_of_end = np.column_stack(np.divmod(places, neurons)).astype(np.int32).ravel()
        if dynamics.synapses == "turnover":
            synapses = self._grow_synapses(cell_of_end, random)
        self.state = layout.build_state(network, dynamics, cell_of_end, synapses)

    @property
    def is_converged(self) -> bool:
        tally = self.state.tally
        return bool(tally[layout.GROUPS] == self.rules.types == tally[layout.OCCUPIED_CELLS])

    def advance(self, until: int) -> None:
        """Run one leg, which ends at step `until` at the latest."""
        random = row_stream(self._seed, f"clone.{self._legs}", self._run)
        self._legs += 1
        cell_of_end, synapses = self.state.cell_of_end, self.state.synapses
        if synapses.size:
            turnovers, since = divmod(self.step, self._turnover_steps)
            until = min(until, (turnovers + 1) * self._turnover_steps)
            if turnovers and not since:
                synapses = self._grow_synapses(cell_of_end, random)
        self.state = layout.build_state(
            self.network, self.dynamics, cell_of_end, synapses, self.state
        )
        self.state.tally[layout.STEP] = self.step
        self._attempt(random, until)
        self.step = int(self.state.tally[layout.STEP])
        self.moves += int(self.state.tally[layout.MOVES])

    def _attempt(self, random: np.random.Generator, until: int) -> None:
        from molrec_dist.cloning.move_kernels import attempt_all

        state, rules, key = self.state, self.rules, np.uint64(random.bit_generator.random_raw())
        if self.engine == "plain":
            longest = _BATCHES_A_LEG * _ATTEMPTS_A_BATCH
            return attempt_all(state, rules, key, min(until, self.step + longest))

        from molrec_dist.cloning.candidate_kernels import review_all
        from molrec_dist.cloning.candidates import build_candidates
        from molrec_dist.cloning.rejection_free_kernels import attempt_candidates

        found = build_candidates(state)
        review_all(state, rules, found)
        for _ in range(max(_BATCHES_A_LEG, self.network.neurons // _NEURONS_A_BATCH)):
            left = until - state.tally[layout.STEP]
            if not left or self.is_converged or state.tally[layout.IS_CRAMPED]:
                break
            waits = random.standard_exponential(min(_CANDIDATES_A_BATCH, 16 + left // 8))
            attempt_candidates(state, rules, found, key, waits, until)

    def _grow_synapses(self, cell_of_end: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Those that hold a pair, and empty ones at random up to the paper's number."""
        neurons, needed = self.network.neurons, self.network.connections
        synapses = np.zeros((neurons, neurons), bool)
        synapses[cell_of_end[0::2], cell_of_end[1::2]] = True
        wanted = needed + round(self.dynamics.excess * (neurons**2 - needed))
        free = neurons - synapses.sum(axis=1)
        # Row by row, since a list of all free synapses would be eight times their matrix.
        missing = max(0, wanted - neurons**2 + int(free.sum()))
        for row, count in zip(
            synapses, random.multivariate_hypergeometric(free, missing), strict=True
        ):
            random.shuffle(empty := (~row).nonzero()[0])
            row[empty[:count]] = True
        return synapses

    def save(self) -> dict[str, np.ndarray]:
        return {
            "counters": np.array([self.step, self.moves, self._legs]),
            "cell_of_end": self.state.cell_of_end,
            "synapses": np.packbits(self.state.synapses),
        }

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self.step, self.moves, self._legs = map(int, saved["counters"])
        shape = self.state.synapses.shape
        synapses = np.unpackbits(saved["synapses"], count=shape[0] * shape[1]).view(bool)
        # Or two count matrices would be held at once.
        del self.state
        self.state = layout.build_state(
            self.network, self.dynamics, saved["cell_of_end"], synapses.reshape(shape)
        )
