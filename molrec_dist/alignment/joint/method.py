"""Joint alignment: assemble a cell's strands into one trace, then tie that to the clock."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from molrec_dist.alignment.joint.anchoring import Anchoring, Clock, Trial
from molrec_dist.alignment.joint.assembly import Assembly
from molrec_dist.alignment.joint.levels import Cell, row_length
from molrec_dist.alignment.joint.motion import Motion
from molrec_dist.alignment.joint.pace import measure_pace, speeds_by, usual_speed
from molrec_dist.alignment.joint.polishing import Polisher
from molrec_dist.alignment.joint.readout import Timing, read_trace, time_strand
from molrec_dist.alignment.joint.regression import Behaviour
from molrec_dist.alignment.joint.seeding import Consensus, Lead, first_consensus, seek_lagging
from molrec_dist.alignment.joint.smoothing_kernels import MOST_STATES, RAN
from molrec_dist.alignment.joint.speeds import Speeds, candidate_speeds
from molrec_dist.alignment.joint.timeline import Timeline
from molrec_dist.alignment.joint.tuning import CellTuning
from molrec_dist.alignment.joint.variables import Anchor, CellStatus
from molrec_dist.alignment.joint.walk_kernels import ROWS, Doubles
from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.response import Response
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.posterior.grid import bin_seconds
from molrec_dist.alignment.templates.schema import recorded_window


class CellFit(NamedTuple):
    # By variable.
    values: dict[str, object]
    # None for a strand that keeps the times it got alone.
    strands: list[Timing | None]


def joint_motion(
    templates: xr.Dataset, options: AlignmentOptions, unit: int | None = None
) -> Motion:
    return Motion.of(options.polymerase, seconds=bin_seconds(templates.attrs["rate"]), unit=unit)


def joint_timeline(templates: xr.Dataset, options: AlignmentOptions, motion: Motion) -> Timeline:
    recording = recorded_window(templates)
    share = CONSTANTS.timeline_margin + options.polymerase.cell_speed_sd
    margin = share * (recording[1] - recording[0])
    return Timeline(recording, motion.step, max(round(margin / motion.step), 4))


def cost_a_strand(
    templates: xr.Dataset, options: AlignmentOptions, units: int
) -> tuple[float, int, int]:
    """Rough seconds and bytes for each of a cell's strands, and the bytes that they share."""
    motion = joint_motion(templates, options)
    timeline = joint_timeline(templates, options, motion)
    start, stop = timeline.within(options.start_window)
    written = units * motion.steps_a_unit
    searched = min((stop - start) / motion.step, timeline.steps) * units
    seconds = 3e-4 + 4e-6 * written + 6e-7 * timeline.steps + 1.4e-9 * searched
    variation, copies = Speeds.of(options.polymerase, motion.unit), 1
    if variation.vary:
        # Each assembly has rows of its own, and the filter has them for every speed.
        copies = 4 + len(candidate_speeds(variation.strand_sd, motion.jitter)[0])
        units, seconds = round(units / variation.bounds[0]), 3 * seconds
    # Up to four assemblies are kept at once, and each strand has its own deposits.
    strand_bytes = 4 * copies * (ROWS + 16) * row_length(units) + 470 * timeline.steps
    states = min(2 * timeline.steps * row_length(units), MOST_STATES)
    features = min(templates.sizes["template"], CONSTANTS.templates_tried) + 11
    stretches = CONSTANTS.most_stretches * variation.vary
    return seconds, strand_bytes, 8 * states + (300 * features + 200 * stretches) * timeline.steps


class JointMethod:
    """A unit is `unit` nucleotides at the usual speed. Shared by threads: it keeps no state."""

    def __init__(self, templates: xr.Dataset, options: AlignmentOptions, unit: int) -> None:
        self._templates, self._options = templates, options
        self._response = Response.of(options.polymerase, options.sequencing_error)
        self._motion = joint_motion(templates, options, unit)
        self._timeline = timeline = joint_timeline(templates, options, self._motion)
        self._windows = timeline.within(options.start_window), timeline.within(options.end_window)
        self._variation = Speeds.of(options.polymerase, unit)
        self._polisher = Polisher(options.polymerase, self._motion)
        self._behaviour, self._tuning = None, None
        if templates.sizes["template"]:
            self._behaviour = Behaviour(templates, timeline, np.sign(self._response.steepness))
            self._tuning = CellTuning(templates, options, self._behaviour, self._windows)
        are_given = options.start_window is not None, options.end_window is not None
        self._anchoring = Anchoring(self._windows, are_given, self._behaviour)

    def fit_cell(
        self,
        strands: Sequence[BinnedStrand],
        scores: np.ndarray,
        speeds: np.ndarray,
        knots: np.ndarray,
    ) -> CellFit:
        """`strands` are in bins of `counting_bin`. Times are for `knots`.

        `scores`, strand x template, and `speeds` are from aligning each alone.
        """
        unrefined: list[Timing | None] = [None] * len(strands)
        unassembled: dict[str, object] = {"cell_strands": len(strands), "cell_anchor": Anchor.NONE}
        if len(strands) < CONSTANTS.fewest_strands:
            return CellFit(unassembled | {"cell_status": CellStatus.TOO_FEW_STRANDS}, unrefined)
        cell = Cell.of(strands, self._motion.walk.units, self._response.curve, self._variation)
        if cell is None or np.median(cell.information) < CONSTANTS.least_support_nats:
            return CellFit(unassembled | {"cell_status": CellStatus.TOO_FAINT}, unrefined)
        score = scores.mean(axis=0)
        rows = self._behaviour.rows_to_try(score) if self._behaviour else np.empty(0, int)
        assembly, blind = self._assemble(cell, scores, speeds)
        if not assembly.is_promising:
            return CellFit(unassembled | _explain_failure(assembly), unrefined)
        p_value = np.nan
        if self._tuning:
            p_value = self._tuning.p_value(
                blind, *self._anchoring.stretch(blind, measure_pace(blind))
            )
        trial = Trial(rows, seems_untuned=p_value > CONSTANTS.tuned_level)
        has_known_speed = self._settle(assembly, trial)
        readings = assembly.read(CONSTANTS.last_power)
        if not assembly.earns(CONSTANTS.least_support):
            return CellFit(unassembled | _explain_failure(assembly), unrefined)

        pace = measure_pace(assembly)
        clock = self._anchoring.tie(assembly, pace, trial, is_thorough=not has_known_speed)
        if pace.imbalance >= CONSTANTS.most_imbalance:
            spread = np.hypot(clock.spread, CONSTANTS.slipped_seconds)
            clock = clock._replace(spread=spread)
        sample_edges = np.linspace(*self._timeline.recording, self._templates.sizes["sample"] + 1)
        deposits = np.sum([reading.deposits for reading in readings], axis=0)
        trace = read_trace(deposits, assembly, clock, self._response, sample_edges)
        timings, speeds = list(unrefined), speeds_by(clock.seconds, assembly, pace)
        for at in np.flatnonzero(assembly.support > CONSTANTS.belonging_nats).tolist():
            reached = knots[knots < strands[at].length]
            steps = self._polisher.time(assembly, at, readings[at], deposits, reached)
            if steps is not None:
                timings[at] = time_strand(steps, speeds[at], self._timeline.recording, clock)
        running = assembly.expected[:, RAN].sum(axis=0)
        spread = np.sqrt(np.average(clock.spread[1:] ** 2, weights=running))
        values = {
            "cell_status": self._judge(clock, running),
            "cell_strands": len(strands),
            "cell_anchor": clock.anchor,
            "cell_support": np.median(assembly.support),
            "cell_speed": usual_speed(assembly, speeds),
            "clock_sd": np.hypot(spread, (clock.early + clock.late) / 12**0.5),
        }
        tuning = self._tuning.describe(trace, clock, score, p_value) if self._tuning else {}
        return CellFit(values | trace.values | tuning, timings)

    def _assemble(self, cell: Cell, scores: np.ndarray, speeds: np.ndarray) -> Consensus:
        score, lead = scores.mean(axis=0), None
        if self._behaviour and score.max() >= CONSTANTS.least_cell_score:
            best = int(score.argmax())
            is_trusted = scores[:, best] >= CONSTANTS.trusted_score
            trusted = np.where(is_trusted, speeds, np.nan)
            lead = Lead(self._behaviour.of_template(best), trusted)
        blank = Assembly(
            cell, self._motion, self._timeline, *self._windows, self._first_speed(cell)
        )
        return first_consensus(blank, lead)

    def _first_speed(self, cell: Cell) -> float:
        """The nearest to the polymerase's at which a typical strand fits between the windows."""
        (start, end), motion = self._windows, self._motion
        running = np.median(cell.lengths) * motion.step / motion.walk.units
        left = np.array([end[1] - start[0], end[0] - start[1]]) - running * (motion.slowing - 1)
        return float(np.clip(1, *running / left.clip(1e-9)))

    def _settle(self, assembly: Assembly, trial: Trial) -> bool:
        """Place the strands and correct the clock in turn, until neither gains.

        Returns whether behaviour showed the cell's speed throughout.
        """
        before, has_known_speed = np.maximum(assembly.support, 0).mean(), False
        for round_ in range(CONSTANTS.most_rounds):
            assembly.refine(CONSTANTS.message_power)
            if not np.isfinite(assembly.evidence).any():
                break
            if round_ == 1:
                seek_lagging(assembly, CONSTANTS.message_power)
            pace = measure_pace(assembly)
            clock = self._anchoring.tie(assembly, pace, trial, is_thorough=round_ == 0)
            has_known_speed = clock.has_known_speed and (has_known_speed or round_ == 0)
            running = assembly.expected[:, RAN].sum(axis=0) + 1e-9
            moves = (clock.seconds - self._timeline.edges)[1:]
            moves = moves - np.average(moves, weights=running)
            assembly.confine()
            assembly.warp(clock.seconds)
            assembly.set_speeds(speeds_by(clock.seconds, assembly, pace))
            if clock.predicted is None:
                assembly.guide(np.zeros(len(running)), 0.0)
            else:
                explained = np.average(clock.predicted**2, weights=running)
                assembly.guide(clock.predicted, min(explained, CONSTANTS.most_explained))
            support = np.maximum(assembly.support, 0).mean()
            # Both rules are in proportion, so that a long recording takes no more rounds.
            stir = np.maximum(
                CONSTANTS.settled_spread * clock.spread[1:], CONSTANTS.settled_seconds
            )
            is_still = np.average((moves / stir) ** 2, weights=running) < 1
            if is_still and support < before * (1 + CONSTANTS.settled_gain):
                break
            before = support
        return has_known_speed

    def _judge(self, clock: Clock, running: Doubles) -> CellStatus:
        if clock.anchor:
            variance, by_speed = (
                np.average(np.broadcast_to(each, len(clock.seconds))[1:] ** 2, weights=running)
                for each in (clock.spread, clock.stretching)
            )
            if variance < CONSTANTS.most_clock_sd**2:
                return CellStatus.OK
            return CellStatus.SPEED_UNKNOWN if by_speed > variance / 2 else CellStatus.DOUBTFUL
        if clock.fit:
            return CellStatus.DOUBTFUL
        return CellStatus.FOLLOWS_NO_TEMPLATE if self._behaviour else CellStatus.UNANCHORED


def _explain_failure(assembly: Assembly) -> dict[str, object]:
    cell, status = assembly.cell, CellStatus.STRANDS_DISAGREE
    if np.median(cell.information / assembly.running_seconds) < CONSTANTS.faint_nats_a_second:
        status = CellStatus.TOO_FAINT
    elif assembly.expected[:, RAN].sum(axis=0).max() < CONSTANTS.enough_strands:
        status = CellStatus.TOO_FEW_STRANDS
    return {"cell_status": status, "cell_support": max(np.median(assembly.support), 0)}
