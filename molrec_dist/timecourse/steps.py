"""The signal as switches between low and high: as many as the reads pay for."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr

from molrec_dist.timecourse import constants
from molrec_dist.timecourse.counts import Doubles
from molrec_dist.timecourse.recorder import HIGH_LEVEL, LOW_LEVEL, UNKNOWNS, Comparison

# Where a new switch is first tried.
_GRID = (np.arange(64) + 0.5) / 64
_POINTS = np.concatenate([[0], _GRID, [1]])
# A switch that the reads cannot place at all gets this standard deviation.
_LOOSEST = 0.5
# The optimiser's differences are relative, so the unknowns are kept away from 0.
_AWAY = 10.0


class Steps(NamedTuple):
    first: int
    switches: Doubles
    unknowns: Doubles
    # With the priors on the unknowns.
    chi_square: float
    # Of each switch.
    errors: Doubles
    # Each slot's mean signal.
    seen: Doubles

    def cost(self, scale: float) -> float:
        return self.chi_square / scale + constants.SWITCH_COST * len(self.switches)

    def signal(self, times: Doubles) -> Doubles:
        """The mean, and the two ends of its interval."""
        passed = ndtr((times[:, np.newaxis] - self.switches) / np.maximum(self.errors, 1e-9))
        signs = 1 - 2.0 * ((self.first + np.arange(len(self.switches))) % 2)
        mean, room = (
            (self.first + passed @ signs).clip(0, 1),
            constants.INTERVAL * constants.LEVEL_ERROR,
        )
        low, high = np.where(mean > 0.95, 1 - room, 0), np.where(mean < 0.05, room, 1)
        return np.array([mean, np.minimum(low, mean), np.maximum(high, mean)])


def fit_steps(data: Comparison, most: int) -> tuple[Steps, float]:
    """The best steps, and the factor by which the reads scatter more than their noise."""
    nothing = np.zeros(len(UNKNOWNS))
    found = [[polish(data, first, np.empty(0), nothing) for first in (0, 1)]]
    while True:
        every = [steps for pair in found for steps in pair]
        scale = max(min(steps.chi_square for steps in every) / max(data.slots - len(found), 1), 1.0)
        best = min(found[0], key=lambda steps: steps.chi_square)
        for steps in every[2:]:
            is_real = np.abs(steps.seen - best.seen).max() > constants.LEAST_CHANGE
            is_real |= len(steps.switches) == len(best.switches)
            best = steps if is_real and steps.cost(scale) < best.cost(scale) else best
        # Two more are always tried, since a pulse needs both. So are more, while the misfit falls.
        recent = [min(steps.chi_square for steps in pair) for pair in found[-3:]]
        is_falling = scale > 2 and recent[-1] < 0.9 * recent[0]
        if len(found) > most or (len(found) > len(best.switches) + 2 and not is_falling):
            return best._replace(errors=with_model_error(best.errors * scale**0.5)), scale
        starts: list[list[tuple[float, Doubles, Doubles]]] = [[], []]
        for back, pair in enumerate(found[:-3:-1], start=1):
            for steps in pair:
                for first, switches, chi_square in _additions(data, steps, back):
                    starts[first].append((chi_square, switches, steps.unknowns))
        chosen = [min(each, key=lambda start: start[0]) for each in starts]
        found.append([polish(data, first, *start[1:]) for first, start in enumerate(chosen)])


def with_model_error(errors: Doubles) -> Doubles:
    return np.hypot(errors, constants.TIMING_ERROR)


def polish(data: Comparison, first: int, switches: Doubles, unknowns: Doubles) -> Steps:
    """The nearest least-squares fit of the switches and the unknowns together."""
    count = len(switches)

    def misfits(values: Doubles) -> Doubles:
        times, unknowns = np.sort(values[:count]), values[count:] - _AWAY
        inside = times.clip(0, 1)
        seen = _seen(data, first, inside, unknowns)
        return np.concatenate([data.misfit(seen), unknowns, (times - inside) / 0.01])

    scales = np.r_[np.full(count, 0.05), np.ones(len(unknowns))]
    fit = least_squares(
        misfits,
        np.r_[switches, unknowns + _AWAY],
        method="lm",
        x_scale=scales,
        diff_step=1e-4,
        ftol=1e-4,
        max_nfev=15 * len(scales),
    )
    order = np.argsort(fit.x[:count])
    precision = fit.jac.T @ fit.jac + np.diag(np.arange(len(scales)) < count) / _LOOSEST**2
    errors = np.sqrt(np.diag(np.linalg.inv(precision)))[order]
    switches, unknowns = fit.x[order].clip(0, 1), fit.x[count:] - _AWAY
    return Steps(
        first, switches, unknowns, 2 * fit.cost, errors, _seen(data, first, switches, unknowns)
    )


def _seen(data: Comparison, first: int, switches: Doubles, unknowns: Doubles) -> Doubles:
    low, high = constants.LEVEL_ERROR * unknowns[LOW_LEVEL : HIGH_LEVEL + 1]
    return np.asarray(low + (1 + high - low) * data.recorder.seen(switches, first, unknowns))


def _additions(data: Comparison, steps: Steps, count: int) -> Iterator[tuple[int, Doubles, float]]:
    """The best places for one more switch, at either end; or for two, as a pulse."""
    recorder, (first, switches, unknowns, *_, seen) = data.recorder, steps
    times, progress = recorder.progress(switches, first, unknowns)
    before = recorder.written_before(
        np.interp(_POINTS, times, progress), recorder.kinetics(unknowns, times, progress)
    )
    before[:, -1] = 1
    # Flipping the signal between two points moves each slot by the difference of these.
    effects = before * (data.span * data.weights(seen))[:, np.newaxis]
    misfit, gram = data.misfit(seen), effects.T @ effects
    pull, segment = misfit @ effects, np.searchsorted(switches, _POINTS)
    ways = 1 - 2.0 * ((first + segment) % 2)
    squares = np.diag(gram)[:, np.newaxis] + np.diag(gram) - 2 * gram
    changes = squares - 2 * ways[:, np.newaxis] * (pull - pull[:, np.newaxis])
    changes[np.tril(np.ones_like(changes, bool)) | (segment[:, np.newaxis] != segment)] = 1e30
    left = steps.chi_square + changes
    if count == 2:
        pulse = np.array(np.unravel_index(left[1:-1, 1:-1].argmin(), (len(_GRID),) * 2))
        yield first, np.sort(np.r_[switches, _GRID[pulse]]), left[1:-1, 1:-1].min()
        return
    for level, line in ((1 - first, left[0, 1:-1]), (first, left[1:-1, -1])):
        yield level, np.sort(np.r_[switches, _GRID[line.argmin()]]), line.min()
