"""Every statistical constant of alignment. A result records them, as its attribute `constants`.

They are part of the method and no options: change one, and unfinished jobs start again. Numbers
that only guard against rounding, or size a buffer, stay beside their code. A nat is a unit of log
likelihood, in base e.
"""

import hashlib
from typing import Any

from pydantic import Field

from molrec_dist.jobs.parameters import Parameters


def _is(value: Any, description: str) -> Any:
    return Field(default=value, description=description)


class Constants(Parameters):
    # What counts as placed
    placed_seconds: float = _is(
        5.0, "A strand is placed if the root mean square error of its times is within this."
    )
    confident: float = _is(0.9, "A strand with this confidence is reported as placed.")
    bin_seconds: float = _is(
        0.25, "About the time in which calcium forgets, so that a longer bin would blur it."
    )

    # Emissions
    gains: tuple[float, ...] = _is(
        (0.25, 0.4, 0.5, 0.58, 0.66, 0.74, 0.82, 0.9, 0.97),
        "The candidates for the correlation of a template with the calcium.",
    )
    fast_shares: tuple[float, ...] = _is(
        (0.01, 0.04, 0.08, 0.15, 0.25, 0.37, 0.52, 0.7, 0.95, 1.3, 2.0, 4.0),
        "The candidates for the fast misfit's variance, as shares of the error rate's.",
    )
    fast_seconds: tuple[tuple[float, float], ...] = _is(
        ((0.2, 0.0), (0.4, 0.0), (0.8, 1.0), (2.0, 2.0)),
        "Its time constants, each with a cost in nats: slow misfit would soak up a slow signal.",
    )
    slow_shares: tuple[tuple[float, float], ...] = _is(
        ((0.005, 0.0), (0.04, 1.0), (0.15, 2.0), (0.5, 3.0)),
        "The candidates for the slow misfit's share of the variance, each with its cost.",
    )
    slow_seconds: float = _is(20.0, "The slow misfit's time constant.")
    offset_share: float = _is(
        0.02,
        "How far a strand's mean error rate may stray, as a share of the error rate's variance.",
    )
    most_bend: tuple[float, float] = _is(
        (0.3, 1.5),
        "The most skew removed, and the largest exponent in doing so. More would make outliers.",
    )

    # Cosine templates
    movement_spreads: tuple[float, ...] = _is(
        (0.5, 0.5, 0.25, 0.07, 0.07, 0.07, 0.15, 0.15, 0.15, 0.08, 0.08),
        "Prior standard deviations of the weights of x, y and speed, of their changes, of their "
        "recent means, and of movement either way along an axis (two).",
    )
    recent_seconds: float = _is(0.5, "The time constant of those recent means.")
    typical_recent: float = _is(
        0.4, "A typical motor-cortex neuron's weight for recent velocity, relative to velocity."
    )
    typical_speed: float = _is(0.15, "Likewise for speed.")
    speed_only: float = _is(
        0.1, "The prior probability that a neuron follows speed rather than any direction."
    )
    overfit: float = _is(2.5, "Nats that a refitted shape gains, on average, by fitting noise.")
    lead_doubt_seconds: float = _is(
        0.08, "The half-width of a 90% interval for a neuron's lead over the hand."
    )

    # The search
    segment_bins: int = _is(4, "The most bins that the search moves as one: a segment.")
    segment_pauses: float = _is(0.15, "The most pauses that a segment may hold, on average.")
    segment_stray: float = _is(
        0.5, "The most standard deviation of its duration without a pause, in typical bins."
    )
    fewest_segments: int = _is(8, "A strand that would have fewer is searched bin by bin.")
    screening_gain: float = _is(0.58, "The gain at which every template is first tried.")
    alike_templates: float = _is(
        0.9, "Templates this correlated place a strand alike, so that one stands for the others."
    )
    alike_directions: float = _is(0.6, "Likewise for cosine templates, which are then refitted.")
    most_hypotheses: int = _is(3, "The groups of templates that are followed up.")
    worth_following: float = _is(
        0.06, "A template with less than this of the best one's weight is not followed up."
    )
    search_margin_seconds: float = _is(2.0, "How far a refitted shape may move a strand.")
    sharp_samples: int = _is(
        8, "A strand is placed again, finely, if a typical interval spans fewer coarse samples."
    )
    fine_margin_seconds: float = _is(0.5, "How far that may move it.")
    fine_width: int = _is(1000, "The most samples a bin, on average, that it may cost.")

    # Intervals and confidence
    temper: float = _is(
        0.6, "Odds between hypotheses are raised to this power: real misfit can mimic a template."
    )
    chance_evidence: float = _is(
        5.0,
        "The nats that a real cell's misfit can earn by mimicking a template. Confidence counts "
        "only evidence beyond them.",
    )
    usual_mimicry: float = _is(2.0, "The nats that an ordinary strand earns when read backwards.")
    mimicry_weight: float = _is(
        2.0, "Each further nat so earned is taken this many times from its evidence."
    )
    negligible_share: float = _is(
        0.005, "A hypothesis with a smaller share cannot move a 90% interval, and is dropped."
    )
    quiet_calcium: float = _is(
        -3.0,
        "By default, a strand with fewer errors than this calcium gives is too quiet to align.",
    )
    tuning_ridge: float = _is(
        0.01,
        "The precision of the prior on a regression's weights. It keeps a separated fit finite.",
    )

    # Templates that are refitted to each cell
    bins_a_template: int = _is(3, "An angle or a place has a template every so many bins.")
    angle_template_bins: float = _is(3.3, "The standard deviation of its bump, in bins of angle.")
    place_template_bins: float = _is(1.8, "Likewise in bins of place.")
    track_ratio: float = _is(4.0, "A path so many times as long as it is wide is a straight track.")
    travel_seconds: float = _is(
        0.25, "The standard deviation of the window in which the direction of travel is judged."
    )
    still_share: float = _is(0.2, "An animal is still below this share of its brisk speed.")
    response_step_seconds: float = _is(0.25, "The finest step of a response to an event.")
    common_response: float = _is(
        0.25, "In a label's template, the response to other labels as a share of that to its own."
    )
    distinct_lag_seconds: float = _is(0.5, "Lags this far apart get templates of their own.")
    smooth_bins: tuple[float, float] = _is(
        (1.5, 4.0), "A tuning curve is a sum of two smooth curves, which vary over so many bins."
    )
    shared_tuning: float = _is(
        0.5, "The share of its variance that all labels, lags or ways of travel have in common."
    )
    least_crowding: float = _is(
        0.2, "A field's variance goes as 1 over this plus the time spent there, against the mean."
    )
    most_components: int = _is(
        40, "The components of behaviour, of those likeliest to matter, that place or test a cell."
    )
    refitted_spread: float = _is(
        0.45, "The prior standard deviation of all that they predict of a z-scored trace."
    )
    place_lag_seconds: float = _is(
        0.7, "The standard deviation by which a field's own shift may pass for one of the clock."
    )
    place_dispersion: float = _is(
        2.0,
        "A place cell's laps differ, so its field's say in its clock's drift is divided by this.",
    )
    noise_seconds: float = _is(2.0, "The time over which a tuning curve's residuals are alike.")
    least_visit_seconds: float = _is(0.2, "A curve is unknown where a cell saw less than this.")

    # Whether a cell is tuned
    tuned_level: float = _is(0.05, "A cell with this p-value, or less, is called tuned.")
    blind_waver_seconds: float = _is(
        0.25, "The standard deviation of the timing of a trace that behaviour has not corrected."
    )
    blind_slack_seconds: float = _is(0.5, "How far its strands may seem to be outside a window.")
    stray_strands: float = _is(0.04, "The share of them that may be further out, at either end.")
    spare_shifts: float = _is(
        0.25, "It is slid this share of its length beyond each end of where it could lie."
    )
    seam_overlaps: tuple[float, float] = _is(
        (0.25, 0.04),
        "The most and least, as shares of it, cut to join those ends in phase.",
    )
    matched_quantile: float = _is(0.9, "Reversed fits are raised to match the others at this.")
    peak_seconds: float = _is(2.0, "Fits at shifts this near to each other belong to one peak.")
    tail_peaks: int = _is(10, "The peaks after the highest that show how far ahead one may be.")

    # An uneven recorder
    speed_notch: float = _is(0.02, "Speeds are whole notches of this much in their logarithm.")
    screening_notches: int = _is(3, "A strand is screened at speeds so many notches apart.")
    screening_reach: float = _is(3.0, "They reach this many standard deviations either way.")
    most_peaks: int = _is(2, "The most peaks among them that are followed up.")
    evening_reach: tuple[int, int] = _is(
        (100, 50),
        "Position bias is removed at the error rate of so many bases either side, drawn towards "
        "the strand's own as if by so many more.",
    )

    # Calibration: positions and error rates
    profile_strands: int = _is(12, "Position bias is sought where this many reads are known.")
    profile_bases: int = _is(100, "There must be this many such positions.")
    profile_sigmas: float = _is(
        5.0, "The standard errors at which a bias, or a varying error rate, is beyond doubt."
    )
    finest_bases: float = _is(
        20.0, "Only a bias in periods shorter than twice this shows that a recorder is uneven."
    )
    least_bias: float = _is(0.1, "A bias with a smaller SD, in log odds, is left in.")
    slowest_bias_bases: float = _is(
        200.0, "Longer periods may be calcium, in cells that were active together."
    )
    slow_bias_room: float = _is(
        2.0, "Their bias is taken to have at most this times the power of the next shorter ones."
    )
    spread_room: float = _is(
        0.25,
        "The lowest error rate is kept if the rate's SD is within this share of what it gives.",
    )
    rate_room: float = _is(0.06, "The highest is kept too if the mean rate is within this share.")
    checked_strands: int = _is(256, "The strands on which an alignment checks those two.")
    misfit_rate_room: float = _is(
        1.25, "The factor by which their mean error rate may lie outside what is possible."
    )

    # Calibration: kinetics
    sample_strands: int = _is(48, "The strands that --estimate-kinetics uses, and pausing.")
    strides_each_way: int = _is(19, "The speeds that are scanned either side of the given one.")
    hump_strides: int = _is(15, "Chance at a speed is the median evidence over so many speeds.")
    decoy_strides: int = _is(5, "Or, if that is more, the mean over so many when read backwards.")
    decoy_weight: float = _is(2.0, "How many times what the backward fit earns is taken off.")
    chance_peak: float = _is(
        1.5, "A strand's evidence counts as far as it is this much above chance."
    )
    peak_nats: float = _is(3.0, "A strand shows its own speed if that counts for this much.")
    measured_nats: float = _is(
        6.0, "Speed is measured if the strands' speeds fit this much better than scattered ones."
    )
    spread_nats: float = _is(1.0, "What it must gain to let speed vary, between cells or strands.")
    interval_nats: float = _is(2.0, "Values within this of the best one make up its range.")
    climb: tuple[tuple[str, float], ...] = _is(
        (("pause_probability", 2.0), ("pause_duration", 1.6), ("pause_probability", 1.4)),
        "Each field of pausing is moved by its factor, for as long as that helps.",
    )
    most_moves: int = _is(5, "The most such moves.")
    least_pause_gain: float = _is(
        3.0, "Pausing shows only weakly, so it is changed only for this many nats."
    )
    pausing_ranges: tuple[float, ...] = _is(
        (2.0, 4.0), "It is measured if both these multiples and these fractions of it fit worse."
    )
    rarest_pause: float = _is(5e-5, "A lower probability of pausing counts as none.")
    too_long_nats: float = _is(-5.0, "The evidence of a strand that would not fit in the window.")
    speed_check: tuple[int, int, int] = _is(
        (12, 32, 7),
        "The fewest and most strands on which an alignment checks speed, and its strides each way.",
    )
    misfit_speed_nats: float = _is(8.0, "What other speeds must gain for it to say so.")

    # Joint alignment: assembling a cell
    fewest_strands: int = _is(4, "A cell with fewer is not aligned jointly.")
    level_range: tuple[float, float] = _is(
        (0.02, 0.995),
        "The quantiles of a cell's error rate at which its lowest and highest levels lie.",
    )
    level_jumps: float = _is(
        0.01, "The chance, added to the fitted chain, that a level is drawn afresh in a step."
    )
    timeline_margin: float = _is(
        0.12, "The share of the recording by which a consensus may overhang either end of it."
    )
    window_leak: float = _is(
        0.02, "The weight of a strand that seems to start or end outside its window."
    )
    first_filter: tuple[float, float] = _is(
        (0.9, 1.0),
        "The power of messages in the first pass, and the discount of what a strand's own past "
        "foresees.",
    )
    second_filter: tuple[tuple[float, float], ...] = _is(
        ((0.7, 0.6), (0.8, 0.9)),
        "Likewise in a second attempt: where strands start together, and where they do not.",
    )
    together_seconds: float = _is(10.0, "Strands start together if their window is no longer.")
    early_share: float = _is(
        0.5, "A second attempt follows the first until this share of the strands has started."
    )
    early_power: float = _is(0.5, "The power of the first attempt's message until then.")
    rising_powers: tuple[float, ...] = _is(
        (0.1, 0.35), "The powers of messages in the first rounds that a template guides."
    )
    sound_support: float = _is(
        0.3, "A consensus is sought no further if strands earn this share of the nats they could."
    )
    filter_beam: float = _is(1e-7, "The first pass drops positions less likely than this.")
    smoothing_beams: tuple[float, float] = _is(
        (1e-7, 1e-15),
        "Likewise in later rounds: for a strand whose start is known, and for any other.",
    )
    least_cell_score: float = _is(
        2.0,
        "The nats a strand that a template needs, from single strands, to guide another attempt.",
    )
    first_gain: float = _is(0.5, "Its assumed correlation with the error rate.")
    guidance_power: float = _is(
        0.9, "The power of behaviour's message, whose errors are alike from step to step."
    )
    most_explained: float = _is(
        0.8, "The most of a cell's variance that behaviour is trusted to explain."
    )
    message_power: float = _is(
        0.75, "The power of a strand's message, since the others' have shaped it."
    )
    last_power: float = _is(0.8, "Likewise in the last round.")
    first_rounds: int = _is(2, "The rounds before a consensus is judged and tied to the clock.")
    most_rounds: int = _is(6, "The most rounds after that.")
    settled_seconds: float = _is(
        0.1, "They stop when the clock moves by less than this, by root mean square."
    )
    settled_spread: float = _is(0.25, "Or by less than this share of its standard deviation.")
    settled_gain: float = _is(0.02, "And when the strands' support grows by less than this share.")
    confining_nats: float = _is(
        12.0, "A strand with this much support is kept near where it starts and ends."
    )
    long_pause: float = _is(
        3.5, "Not so one idle for this many mean pauses beyond the longest that it should have."
    )
    confining_seconds: float = _is(10.0, "How near it is kept.")
    least_posterior: float = _is(1e-5, "The backward pass drops positions less likely than this.")
    corridor_seconds: float = _is(
        2.0, "How far beyond those that are left such a strand is sought in the next round."
    )

    # Joint alignment: a cell's clock
    gain_credit: float = _is(
        0.9, "The share of a step's expected gain with which a longer step is credited."
    )
    pace_seconds: float = _is(
        2.0, "The standard deviation of the window in which the strands' speed is averaged."
    )
    least_shown_pace: float = _is(
        0.25, "A departure from the usual speed is taken to be at most so much hidden."
    )
    gap_deviations: float = _is(
        4.5, "Past this many standard deviations of too many pauses at once, a stretch is cut out."
    )
    slip_share: float = _is(
        0.25, "The share of the variance of pausing that very few strands add to their clock's."
    )
    slips_by_pausing: tuple[float, float] = _is(
        (0.17, 0.28),
        "The share of its time that a polymerase may spend paused before a consensus slips; and, "
        "for each unit beyond it, the share of the variance of pausing that the clock then gains.",
    )
    pace_inflation: float = _is(
        1.8, "Multiplies the variance of the clock's drift, which the strands understate."
    )
    whitening_steps: int = _is(
        4, "The order of the autoregression by which a trace and behaviour are whitened."
    )
    waver_seconds: float = _is(
        0.15, "The standard deviation of a trace's timing about a steady clock, as it is slid."
    )
    largest_residual: float = _is(
        3.0, "The standard deviations at which the whitened trace is clipped."
    )
    tuning_spread: float = _is(
        0.17, "The prior standard deviation of a template's correlation with an ordinary cell."
    )
    templates_tried: int = _is(
        32, "The templates, of those that single strands like best, on which a cell is regressed."
    )
    stretches: tuple[float, ...] = _is(
        (0.996, 1.0, 1.004), "The paces at which the whole trace is slid along behaviour."
    )
    slip_chance: float = _is(0.003, "The chance that a consensus slips in a block of 24 steps.")
    slip_seconds: float = _is(1.5, "The standard deviation of a slip.")
    tuning_log_odds: float = _is(0.7, "The prior log odds that a cell follows behaviour.")
    least_tuning: float = _is(0.95, "The probability at which it is taken to.")
    anchored_seconds: float = _is(3.0, "A cell is anchored if it lies within this of one place.")
    least_certainty: float = _is(0.95, "With this probability.")
    wary_certainty: float = _is(
        0.999, "Or with this, by behaviour alone, if it fails the test of tuning."
    )
    outermost_seconds: float = _is(
        4.0, "The standard deviation by which a cell may seem to overhang the recording."
    )
    least_firmness: float = _is(
        0.22, "Only a window anchors a cell whose strands have fewer nats of support a second."
    )
    broadest_peak_seconds: float = _is(
        1.9, "With no window to pin it, a broader hump of evidence adds its breadth to the doubt."
    )
    drift_seconds: float = _is(5.0, "How far its offset may drift from that place.")
    lag_nats: float = _is(
        75.0, "Times the share of a cell that behaviour explains, the nats that can show its lag."
    )
    lag_widths: float = _is(
        2.0, "The standard deviation of its lag, in widths of the peak of evidence that those give."
    )
    odd_lag: float = _is(0.02, "The chance of any other lag.")
    longest_lag_seconds: float = _is(3.0, "The longest such lag.")
    clock_doubt_seconds: float = _is(
        0.08, "A standard deviation that is added to that of every clock."
    )

    # Joint alignment: where speed varies
    speed_reach: float = _is(2.4, "A strand's speed is sought within so many standard deviations.")
    speed_bound: float = _is(4.0, "No speed, and no stretch of a clock, lies beyond so many.")
    speed_spacing: float = _is(
        0.4, "Speeds are tried so far apart, in standard deviations of a step's advance."
    )
    most_speeds: int = _is(15, "The most that are tried for one strand.")
    lagging_share: float = _is(
        0.5, "They are tried again for one with less than this share of a good strand's support."
    )
    seeking_beam: float = _is(1e-8, "That search drops positions less likely than this.")
    shown_speed: float = _is(0.8, "The share of an error in a strand's speed that its path shows.")
    trusted_score: float = _is(
        6.0, "A strand with so many nats from a template alone starts at the speed found there."
    )
    stretch_points: float = _is(
        5.0, "A clock is tried at stretches that change a strand's duration by so many half steps."
    )
    most_stretches: int = _is(201, "The most stretches.")
    blind_stretch_steps: float = _is(4.0, "The test of tuning tries them so many steps apart.")
    near_stretches: int = _is(4, "Those either way that are tried once behaviour has shown one.")
    least_stretch_prior: float = _is(
        1e-3, "Behaviour is not tried at one with less than this share of the likeliest's prior."
    )
    leading_stretch: float = _is(
        0.25, "One that behaviour makes this probable is taken, and else the posterior mean."
    )

    # Joint alignment: a cell's status and trace
    least_support: float = _is(
        0.15, "A cell is assembled if its median strand earns this share of the nats that it could."
    )
    least_support_nats: float = _is(8.0, "And at least so many.")
    promising_nats: float = _is(0.0, "With fewer after the first rounds, it is given up.")
    belonging_nats: float = _is(3.0, "A strand that earns fewer keeps the times that it got alone.")
    faint_nats_a_second: float = _is(
        0.6, "A cell that fails with less information in a strand is called too faint."
    )
    enough_strands: int = _is(
        16,
        "With fewer running at once, a cell is held to less support, its clock is less sure, "
        "and it is said to have too few if it fails.",
    )
    suspect_imbalance: float = _is(
        2.5,
        "The standard deviations of too much or too little pausing at which a cell is tried again.",
    )
    usual_steps: int = _is(600, "A cell that writes for more steps is allowed more by chance.")
    most_imbalance: float = _is(5.0, "Those at which it is doubtful.")
    slipped_seconds: float = _is(5.0, "The standard deviation that such a cell's clock is given.")
    most_clock_sd: float = _is(
        2.0, "It is also doubtful if its clock is less sure than this, in seconds."
    )
    least_cover: float = _is(
        0.5, "Where fewer strands were writing, on average, the trace is unknown."
    )
    trace_cover: tuple[float, float] = _is(
        (3.0, 0.15), "So it is with fewer than this many, and than this share of the most."
    )
    polishing_power: float = _is(0.9, "The power of the likelihood in a strand's last, fine pass.")
    polishing_steps: int = _is(2, "How far that pass may take it beyond where it was.")
    detail_steps: float = _is(
        0.2, "The standard deviation, in steps, over which the detail within a step is smoothed."
    )
    detail_share: float = _is(
        0.15, "That detail's variance, as a share of the variance from step to step."
    )

    def digest(self) -> str:
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()[:8]


CONSTANTS = Constants()
