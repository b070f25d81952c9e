"""A cell's strands and its error rate, decoded together on a clock of the cell's own.

Each strand sends a message about the level at each step, and is placed on what the others' messages
give. Its own is left out, so that it cannot confirm its own mistakes.
"""

from typing import NamedTuple

import numpy as np

from molrec_dist.alignment.joint import smoothing_kernels as smoothing
from molrec_dist.alignment.joint.filter_kernels import filter_together
from molrec_dist.alignment.joint.level_kernels import believe
from molrec_dist.alignment.joint.levels import Cell
from molrec_dist.alignment.joint.motion import Motion
from molrec_dist.alignment.joint.readout_kernels import read_out
from molrec_dist.alignment.joint.round_kernels import move_steps, survey_strands
from molrec_dist.alignment.joint.smoothing_kernels import EXPECTATIONS, STARTED, Pass
from molrec_dist.alignment.joint.speeds import candidate_speeds
from molrec_dist.alignment.joint.timeline import Timeline, Window
from molrec_dist.alignment.joint.walk_kernels import BLOCK, FRONT, LEVELS, Doubles, Floats
from molrec_dist.alignment.model.constants import CONSTANTS

# A corridor that holds every position.
_ANYWHERE = 0, 2**40


class Reading(NamedTuple):
    """Of one strand."""

    # The first and last steps that may end at each position.
    steps: Floats
    # Its errors and trials at each tick.
    deposits: Doubles
    # The mean and variance of each step's level, given the other strands.
    levels: Doubles


class Assembly:
    """Strands start in the window `start`, and end in `end`. At first all have one `speed`.

    Assemblies of one cell may share their `room`, since fresh memory is slow to touch.
    """

    def __init__(
        self,
        cell: Cell,
        motion: Motion,
        timeline: Timeline,
        start: Window,
        end: Window,
        speed: float = 1.0,
        room: Pass | None = None,
    ) -> None:
        self.cell, self.motion, self.timeline = cell, motion, timeline
        count, steps = len(cell.strands), timeline.steps
        self._start, self._end = start, end
        self._room = room or Pass.of(steps, cell.rows.shape[2])
        self._given = (cell, motion, timeline, start, end, speed, self._room)
        self.starts_together = bool(np.ptp(start) <= CONSTANTS.together_seconds)
        # Until the cell is on the clock, its strands may seem to start and end outside these.
        slack = timeline.margin * timeline.step
        self.windows = np.array(
            [
                timeline.chances(window)
                + CONSTANTS.window_leak * timeline.chances((window[0] - slack, window[1] + slack))
                for window in (start, end)
            ]
        )
        self.windows /= [[self.windows[0].sum()], [self.windows[1].max()]]
        self.messages = np.zeros((count, steps, LEVELS), np.float32)
        self.guidance = np.zeros((steps, LEVELS), np.float32)
        self.expected = np.zeros((count, EXPECTATIONS, steps), np.float32)
        self.evidence = np.full(count, -np.inf)
        starts, ends = (np.flatnonzero(window) for window in self.windows)
        self._whole = np.array([starts[0], starts[-1] + 1, max(ends[-1], starts[-1]) + 1])
        self._spans, self._is_confined = np.tile(self._whole, (count, 1)), np.zeros(count, bool)
        # Those that the next round seeks everywhere.
        self._is_free = np.ones(count, bool)
        self._corridors = np.tile(_ANYWHERE, (count, steps, 1))
        if speed != 1:
            self.set_speeds(np.full(count, speed))

    @property
    def support(self) -> Doubles:
        """The nats that the other strands, and behaviour, explain of each strand."""
        return self.evidence - self.cell.unaided

    @property
    def firmness(self) -> float:
        """The median strand's support for each second that it ran."""
        return float(np.median(self.support / self.running_seconds))

    @property
    def running_seconds(self) -> Doubles:
        return self.cell.lengths * self.motion.step / self.motion.walk.units

    def earns(self, share: float) -> bool:
        """Whether the median strand's support is beyond chance, and this share of the most."""
        share *= min(len(self.evidence) / CONSTANTS.enough_strands, 1)
        least = max(share * np.median(self.cell.information), CONSTANTS.least_support_nats)
        return bool(np.median(self.support) >= least)

    @property
    def is_promising(self) -> bool:
        return bool(np.median(self.support) >= CONSTANTS.promising_nats)

    @property
    def likely_starts(self) -> Window:
        """The start window, less the part from which a strand could hardly end in time."""
        (start, stop), motion = self._start, self.motion
        steps = np.median(self.cell.lengths) * motion.steps_a_unit
        spread = 2 * np.hypot(
            np.sqrt(steps * motion.pause_variance), steps * self.cell.variation.sd
        )
        early, late = self._end - motion.step * (steps + np.array([spread, -spread]))
        stop = min(
            stop,
            max(min(late, self.timeline.recording[1] - steps * motion.step), start + motion.step),
        )
        return max(start, min(early, stop - motion.step)), stop

    def afresh(self) -> "Assembly":
        """The same cell, with nothing yet known of it."""
        return Assembly(*self._given)

    def guide(self, predicted: Doubles, explained: float) -> None:
        """Behaviour predicts each step's z-scored error rate, and that share of its variance."""
        levels = (self.cell.rates - self.cell.mean) / self.cell.variance**0.5
        fits = np.outer(predicted, levels) - explained * levels**2 / 2
        self.guidance[:] = CONSTANTS.guidance_power * fits / (1 - explained)

    def filter(self, power: float, discount: float, following: "Assembly | None" = None) -> None:
        """A first pass. It may take each strand's start and speed from an earlier consensus."""
        if following:
            self.set_speeds(following.cell.speeds)
        cell = self.cell
        starts = np.tile(self.timeline.chances(self.likely_starts), (len(cell.strands), 1))
        guidance = self.guidance
        if following:
            known = following._is_confined
            starts[known] = following.expected[known, STARTED]
            starts /= starts.sum(axis=1, keepdims=True)
            self._spans[known], self._is_free = following._spans[known], ~known
            # The first strands are too few to hold a consensus by themselves.
            is_early = starts.sum(axis=0).cumsum() < CONSTANTS.early_share * len(starts)
            guidance = (
                following._total() * (np.float32(CONSTANTS.early_power) * is_early)[:, np.newaxis]
            )
        settings = power, CONSTANTS.filter_beam, discount
        sd = 0.0 if following else cell.variation.strand_sd
        factors, prior = candidate_speeds(sd, self.motion.jitter)
        shares, tried = np.tile(prior, (len(starts), 1)), cell
        if len(factors) > 1:
            every = np.arange(len(starts)).repeat(len(factors))
            tried = cell.at_speeds(np.outer(cell.speeds, factors).ravel(), every)
        model = self.motion.walk, cell.chain, starts, guidance, settings
        filter_together(tried.rows, tried.ends, *model, self.messages, shares)
        if len(factors) > 1:
            shares += 1e-12 * prior
            self.set_speeds(cell.speeds * np.exp(shares @ np.log(factors) / shares.sum(axis=1)))

    def refine(self, power: float) -> None:
        """Place every strand once more. Its message counts with this `power`."""
        self._place(np.arange(len(self.evidence)), power, self._total())

    def set_speeds(self, speeds: Doubles) -> None:
        if not self.cell.variation.vary:
            return
        before, self.cell = self.cell, self.cell.at_speeds(speeds)
        # Each keeps its support until it is placed again.
        self.evidence += self.cell.unaided - before.unaided
        # A faster polymerase meets more pauses in a step.
        faster = self.cell.speeds.mean() / before.speeds.mean()
        self.motion = self.motion.with_pauses(self.motion.pauses * faster)
        blocks = (self._corridors - FRONT) / BLOCK
        blocks *= (before.speeds / self.cell.speeds)[:, np.newaxis, np.newaxis]
        self._corridors[..., 0] = FRONT + BLOCK * np.floor(blocks[..., 0])
        self._corridors[..., 1] = FRONT + BLOCK * np.ceil(blocks[..., 1])
        self._corridors.clip(*_ANYWHERE, out=self._corridors)
        self._room = Pass.of(self.timeline.steps, self.cell.rows.shape[2])

    def seek_speeds(self, chosen: np.ndarray, usual: float, sd: float, power: float) -> None:
        """Try the chosen strands anywhere, at speeds about the `usual`, and keep their best."""
        factors, prior = candidate_speeds(sd, self.motion.jitter)
        if not len(chosen):
            return
        speeds, total, steps = self.cell.speeds.copy(), self._total(), self.timeline.steps
        self._is_free[chosen], self._spans[chosen] = True, self._whole
        self._corridors[chosen] = _ANYWHERE
        bounds = smoothing.Bounds(
            self._whole, self._corridors[chosen[0]], CONSTANTS.seeking_beam, 0.0
        )
        for at in chosen:
            tried = self.cell.at_speeds(usual * factors, np.full(len(factors), at))
            room, spare = Pass.of(steps, tried.rows.shape[2]), np.empty_like(self.expected[at])
            believe(total, self.messages[at], tried.chain, 0, steps, room.beliefs)
            model = self.motion.walk, tried.chain, self.windows, bounds, room, spare
            found = [
                smoothing.weigh_paths(rows, end, *model)
                for rows, end in zip(tried.rows, tried.ends, strict=True)
            ]
            speeds[at] = tried.speeds[np.argmax(found - tried.unaided + np.log(prior))]
        self.set_speeds(speeds)
        self._place(chosen, power, total)

    def confine(self, share: float = CONSTANTS.least_support) -> None:
        """To save time, keep near where it is each strand that earns this share of the most."""
        least = np.maximum(share * self.cell.information, CONSTANTS.confining_nats)
        self._is_confined = self.support > least
        margin = round(CONSTANTS.confining_seconds / self.motion.step)
        pausing, staying = self.motion.walk[2:]
        pauses = max(pausing * self.running_seconds.max() / self.motion.step, 1)
        longest = (CONSTANTS.long_pause + np.log(pauses)) / -np.log(staying + 1e-300)
        spans, idlest = survey_strands(self.expected, max(round(longest), margin))
        # A strand that pauses for very long may be waiting out a start that is wrong.
        self._is_confined &= idlest < 0.8
        near = (spans + margin * np.array([-1, 1, 1])).clip(self._whole[0], self._whole[[1, 1, 2]])
        # A consensus changes too little in one round to repay the same wide search.
        was_sought = self._is_free & (self.evidence > -np.inf)
        self._is_free = ~(self._is_confined | was_sought)
        self._spans[:] = np.where(self._is_free[:, np.newaxis], self._whole, near)
        self._corridors[self._is_free] = _ANYWHERE

    def warp(self, seconds: Doubles) -> None:
        """Move to a better clock, which gives each edge of today's steps these `seconds`.

        Corridors are widened too, so it follows every round.
        """
        timeline, steps = self.timeline, np.arange(self.timeline.steps)
        sources = np.interp(timeline.middles, (seconds[1:] + seconds[:-1]) / 2, steps)
        slack = round(CONSTANTS.corridor_seconds / timeline.step)
        move_steps(self.messages, self._corridors, sources, slack)
        moved = np.searchsorted(timeline.edges, seconds[self._spans])
        moved = moved.clip(self._whole[0], self._whole[[1, 1, 2]])
        self._spans[~self._is_free] = moved[~self._is_free]

    def read(self, power: float) -> list[Reading]:
        """`refine`, and keep what each strand's pass found."""
        units, total, found = self.motion.walk.units, self._total(), []
        for at, (errors, trials, _) in enumerate(self.cell.strands):
            self._room.beliefs[:] = self.cell.chain.prior
            self._place(np.array([at]), power, total)
            steps = np.full((2, self.cell.rows.shape[2]), np.inf, np.float32)
            deposits = np.zeros((2, self.timeline.steps * units))
            if self.evidence[at] > -np.inf:
                where = units, self._spans[at], self._room
                read_out(self.cell.rows[at], (errors, trials), *where, steps, deposits)
            found.append(Reading(steps, deposits, self._moments(self._room.beliefs)))
        return found

    def levels(self) -> Doubles:
        """The mean and variance of each step's level, given every strand."""
        beliefs, nobody = np.empty_like(self.guidance), np.zeros_like(self.guidance)
        believe(self._total(), nobody, self.cell.chain, 0, len(beliefs), beliefs)
        return self._moments(beliefs)

    def _moments(self, beliefs: Floats) -> Doubles:
        moments = np.array([self.cell.rates, self.cell.rates**2], float) @ beliefs.T
        moments[1] -= moments[0] ** 2
        return moments

    def _total(self) -> Floats:
        return self.messages.sum(axis=0) + self.guidance

    def _place(self, chosen: np.ndarray, power: float, total: Floats) -> None:
        cell = self.cell
        beams = np.where(self._is_confined | self.starts_together, *CONSTANTS.smoothing_beams)
        limits = self._spans, self._corridors, beams, CONSTANTS.least_posterior
        model = self.motion.walk, cell.chain, self.windows, limits, power, self._room
        outputs = total, self.messages, self.expected, self.evidence
        smoothing.place_each(cell.rows, cell.ends, chosen, *model, *outputs)
