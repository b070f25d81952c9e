"""The synthetic time cells of Ananthamurthy and Bhalla (2023)."""

from typing import Any, Literal, Self, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import model_validator

from molrec_dist import keywords
from molrec_dist.compute.streams import draw_seed, row_stream
from molrec_dist.errors import InputError
from molrec_dist.jobs.parameters import Parameters, option
from molrec_dist.jobs.schema import Variable, build_dataset, status_variable
from molrec_dist.options import documented
from molrec_dist.timecells.library import Library, library_from_traces, parametric_library
from molrec_dist.timecells.options import TRUTH, Status

# Each departs from the defaults, which are the paper's baseline physiology.
_REGIMES: dict[str, dict[str, Any]] = {
    "physiological": {},
    "canonical": {"background": 0},
    "unphysiological": {
        "background": 0,
        "noise_percent": 0,
        "max_hit_percent": 100,
        "hit_assignment": "fixed",
        "width_spread": 0,
    },
}
# The paper's sequence runs from frame 75 to 190 of 246.
_USUAL_SEQUENCE = (75 / 246, 190 / 246)
_FWHM_IN_DEVIATIONS = 2.3548

VARIABLES = [
    Variable.of("trials", "cell trial frame", "float32", "synthetic activity", compress=False),
    TRUTH,
    Variable.of("true_peak_time", "cell", "float64", "when a time cell's hits peak", "s"),
    Variable.of("reference_quality", "cell", "float64", "equation 1; 0 for other cells"),
    status_variable("cell", Status),
]


class SimulationOptions(Parameters):
    regime: Literal["physiological", "canonical", "unphysiological"] = option(
        "physiological", "Which of the paper's regimes sets the defaults."
    )
    cells: int = option(135, "How many cells.", ge=1, le=10**8)
    trials: int = option(60, "How many trials.", ge=1, le=10_000)
    frames: int = option(246, "Frames a trial.", ge=2, le=100_000)
    rate: float = option(14.5, "Frames a second.", ge=0.1, metavar="HZ")
    time_cell_percent: float = option(
        50, "The percentage of cells that are time cells.", ge=0, le=100
    )
    cell_order: Literal["basic", "random"] = option("basic", '"basic" puts the time cells first.')
    max_hit_percent: float = option(
        66, "The highest percentage of trials in which a time cell fires.", ge=0, le=100
    )
    hit_assignment: Literal["fixed", "random"] = option(
        "random", '"fixed" gives each time cell that percentage, and "random" from half of it up.'
    )
    trial_order: Literal["basic", "random"] = option("random", '"basic" puts those trials first.')
    width_percentile: float = option(
        60, "The percentile of each cell's event widths that is used.", ge=0, le=100
    )
    width_spread: float = option(
        1, "Standard deviations of width on either side of that percentile.", ge=0
    )
    amplification: float = option(1, "Multiplies every event.", gt=0)
    timing: Literal["sequential", "random"] = option(
        "sequential", "How the time cells' peaks are spread."
    )
    sequence: tuple[float, float] | None = option(
        None, "The seconds of the first and last time cell's peak.", metavar="FROM TO"
    )
    imprecision: float = option(
        0, "The full width at half maximum of the peaks' jitter, in seconds.", ge=0, metavar="S"
    )
    imprecision_type: Literal["uniform", "normal"] = option(
        "uniform", "The distribution of that jitter."
    )
    noise_percent: float = option(10, "The noise, as a percentage of the largest signal.", ge=0)
    background: float = option(1, "Untuned events a trial, on average.", ge=0, le=100)
    background_in: Literal["all", "time_cells", "other_cells"] = option(
        "all", "Which cells have them."
    )

    @model_validator(mode="before")
    @classmethod
    def _start_from_regime(cls, given: dict[str, Any]) -> dict[str, Any]:
        return _REGIMES.get(given.get("regime", ""), {}) | given

    @model_validator(mode="after")
    def _check_sequence(self) -> Self:
        duration = self.frames / self.rate
        if self.sequence and not 0 <= self.sequence[0] <= self.sequence[1] < duration:
            raise ValueError(
                f"`sequence` is {self.sequence}. Give FROM and TO under {duration:g} s."
            )
        return self


def build_library(options: SimulationOptions, traces: np.ndarray | None, seed: int) -> Library:
    if traces is None:
        return parametric_library(rate=options.rate, longest=options.frames, seed=seed)
    library = library_from_traces(traces, longest=options.frames)
    if not len(library.widths):
        raise InputError(
            "The recording never stays above its mean + 2 SD for over four frames, so it has no "
            "events. Give dF/F with clear transients, or none for the built-in indicator."
        )
    return library


class Simulator:
    def __init__(self, options: SimulationOptions, library: Library, seed: int) -> None:
        self._options, self._library, self._seed = options, library, seed
        self._time_cells = round(options.cells * options.time_cell_percent / 100 - 1e-9)
        self._places = np.arange(options.cells)
        if options.cell_order == "random":
            row_stream(seed, "cell order").shuffle(self._places)
        self._peaks = library.shapes.argmax(axis=1)
        self._choices = [self._of_chosen_width(c) for c in range(library.owners.max() + 1)]
        seconds = options.sequence or np.multiply(_USUAL_SEQUENCE, options.frames / options.rate)
        self._first, self._last = (second * options.rate for second in seconds)

    def _of_chosen_width(self, owner: int) -> np.ndarray:
        events = np.flatnonzero(self._library.owners == owner)
        widths = self._library.widths[events]
        distance = np.abs(widths - np.percentile(widths, self._options.width_percentile))
        return events[distance <= max(self._options.width_spread * widths.std(), distance.min())]

    def make(self, rows: range) -> dict[str, np.ndarray]:
        options = self._options
        sizes = {"cell": len(rows), "trial": options.trials, "frame": options.frames}
        values = {variable.name: variable.unwritten(sizes) for variable in VARIABLES}
        values["status"][:] = Status.OK
        for at, row in enumerate(rows):
            values["true_time_cell"][at] = self._places[row] < self._time_cells
            made = self._make_cell(row)
            values["trials"][at], values["true_peak_time"][at], values["reference_quality"][at] = (
                made
            )
        return values

    def _make_cell(self, row: int) -> tuple[np.ndarray, float, float]:
        options, random = self._options, row_stream(self._seed, "time cell", row)
        choices, is_time_cell = (
            self._choices[row % len(self._choices)],
            self._places[row] < self._time_cells,
        )
        has_background = options.background_in != ("other_cells" if is_time_cell else "time_cells")
        counts = random.poisson(options.background * has_background, options.trials)
        trials = np.repeat(np.arange(options.trials), counts)
        frames = random.integers(options.frames, size=len(trials))
        events = random.choice(choices, len(trials))
        # Untuned events wrap around, so that they are as likely at every frame.
        signal = self._paint(events, trials, frames, wrap=True)
        peak_time, quality = np.nan, 0.0
        if is_time_cell:
            along = self._places[row] / max(self._time_cells - 1, 1)
            along = along if options.timing == "sequential" else random.random()
            peak = round(self._first + along * (self._last - self._first))
            hits, jitter = self._draw_hits(random)
            events = random.choice(choices, len(hits))
            signal += self._paint(events, hits, peak + jitter, wrap=False)
            peak_time, quality = peak / options.rate, self._reference_quality(events, jitter)
        largest = signal.max() or options.amplification * self._library.shapes[choices].max()
        noise = random.standard_normal(signal.shape, np.float32)
        return signal + largest * options.noise_percent / 100 * noise, peak_time, quality

    def _draw_hits(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        options = self._options
        share = options.max_hit_percent / 100
        share *= random.uniform(0.5, 1) if options.hit_assignment == "random" else 1
        count, width = round(share * options.trials), options.imprecision * options.rate
        order = random.permutation if options.trial_order == "random" else np.arange
        if options.imprecision_type == "normal":
            jitter = random.normal(0, width / _FWHM_IN_DEVIATIONS, count)
        else:
            jitter = random.uniform(-width / 2, width / 2, count)
        return order(options.trials)[:count], jitter.round().astype(np.int64)

    def _paint(
        self, events: np.ndarray, trials: np.ndarray, peaks: np.ndarray, *, wrap: bool
    ) -> np.ndarray:
        options, shapes = self._options, self._library.shapes[events]
        frames = (peaks - self._peaks[events])[:, np.newaxis] + np.arange(shapes.shape[1])
        shown = wrap | ((frames >= 0) & (frames < options.frames))
        places = trials[:, np.newaxis] * options.frames + frames % options.frames
        total = np.bincount(places[shown], shapes[shown], options.trials * options.frames)
        return options.amplification * total.reshape(options.trials, options.frames).astype(float)

    def _reference_quality(self, events: np.ndarray, jitter: np.ndarray) -> float:
        """Equation 1."""
        if not len(events):
            return 0.0
        options, widths = self._options, self._library.widths[events]
        penalty = options.noise_percent / 100 * options.amplification + widths.std() / widths.mean()
        penalty += 10 * jitter.std() / max(self._last - self._first, 1)
        return len(events) / options.trials * float(np.exp(-penalty))


@documented()
def simulate(
    recording: ArrayLike | None = None,
    *,
    seed: int | None = None,
    **options: Unpack[keywords.Simulation],
) -> xr.Dataset:
    """Simulate trials of time cells and other cells.

    The defaults are the baseline physiology of Ananthamurthy and Bhalla (2023).

    Parameters
    ----------
    recording : array_like, optional
        dF/F with time last, to take events from. By default, a built-in indicator.
    seed : int, optional
        The seed of the random numbers. By default one is drawn.
    **options
        Those of `keywords.Simulation`, which `help()` lists here.

    Returns
    -------
    xarray.Dataset
        `trials`, as cell x trial x frame, and `true_time_cell`.

    References
    ----------
    Ananthamurthy and Bhalla (2023). Synthetic data resource and benchmarks for time cell analysis
    and detection algorithms. eNeuro.

    Examples
    --------
    >>> mr.timecells.simulate(cells=4, trials=10, seed=1)["true_time_cell"].values.tolist()
    [True, True, False, False]
    """
    checked, seed = SimulationOptions.checked(**options), draw_seed() if seed is None else seed
    traces = None
    if recording is not None:
        traces = np.atleast_2d(np.asarray(recording, dtype=float))
        traces = traces.reshape(len(traces), -1)
    values = Simulator(checked, build_library(checked, traces, seed), seed).make(
        range(checked.cells)
    )
    attrs = {"synthetic": True, "rate": checked.rate, "seed": seed}
    return build_dataset(VARIABLES, values, attrs | {"parameters": checked.model_dump()})
