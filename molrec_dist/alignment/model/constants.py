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
    pooled_surprise: float = _is(
        0.2,
        "Bins whose surprises lie within this many standard deviations share likelihood ratios.",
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

    # Estimating kinetics
    sample_strands: int = _is(48, "The strands that it uses.")
    speed_stride: float = _is(
        1.06, "Speed is scanned in these steps, since a strand fits nothing until it is that near."
    )
    strides_each_way: int = _is(19, "The steps either side of the given speed.")
    chance_nats: float = _is(
        2.5, "Untuned cells prefer one speed to another by this, for each root of a strand."
    )
    sharp_strides: int = _is(4, "A true speed stands out from all but this many scanned speeds.")
    climb: tuple[tuple[str, float], ...] = _is(
        (
            ("step_scale", 1.03),
            ("pause_probability", 2.0),
            ("pause_duration", 1.6),
            ("step_scale", 1.015),
            ("pause_probability", 1.4),
        ),
        "Each field is then moved by its factor, for as long as that helps.",
    )
    most_moves: int = _is(4, "The most such moves.")
    least_pause_gain: float = _is(
        3.0, "Pausing shows only weakly, so it is changed only for this many nats."
    )
    least_kinetic_evidence: float = _is(
        0.5, "The nats a strand that an estimate needs to be believed."
    )
    too_long_nats: float = _is(-5.0, "The evidence of a strand that would not fit in the window.")

    # Joint alignment
    fewest_strands: int = _is(4, "A cell with fewer is not aligned jointly.")
    least_cell_score: float = _is(
        1.2, "Nats a strand. With less, a template may only write itself into the cell's trace."
    )
    witnesses: int = _is(6, "So many strands must have found the cell's place alone.")
    witness_shares: tuple[float, float] = _is(
        (0.2, 0.75), "That number is kept within these shares of its strands."
    )
    least_agreement: float = _is(
        0.5, "Those strands must hold this share of all its strands' confidence."
    )
    coarse_tempers: tuple[float, ...] = _is(
        (0.37, 0.4, 0.45, 0.45, 0.5, 0.5, 0.5, 0.55, 0.55, 0.55),
        "The power of the likelihood in each round: the other strands' rate is only an estimate.",
    )
    fine_tempers: tuple[float, ...] = _is((0.5, 0.5, 0.72), "Likewise on the fine grid.")
    first_gain: float = _is(0.55, "The template's gain in the first round.")
    joint_margin_seconds: float = _is(
        4.0, "How far a strand may move from where the step before left it."
    )
    prior_strands: float = _is(
        0.4, "The template's prediction counts for as much as this many strands."
    )
    sharpening: float = _is(0.8, "The share of the bins' blur that each round undoes.")
    blur_bins: float = _is(0.75, "The fine bins over which the misfit is smoothed.")
    clock_doubt_seconds: float = _is(
        0.15, "The half-width of a 90% interval for a shift that a cell's strands share."
    )
    least_cover: float = _is(
        0.5, "Where fewer strands were writing, on average, the trace is unknown."
    )

    def digest(self) -> str:
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()[:8]


CONSTANTS = Constants()
