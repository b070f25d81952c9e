"""The generative model: activity, to calcium, to strands whose true times are kept."""

from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from typing import Annotated, Any, NamedTuple, Self, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator
from scipy.special import expit, logit

from molrec_dist import keywords
from molrec_dist.alignment.model.calcium import CALCIUM_DECAY, filter_calcium, standardise
from molrec_dist.alignment.model.polymerase import Polymerase, PolymeraseLike, PolymeraseOption
from molrec_dist.alignment.templates.tuning import preferred_direction
from molrec_dist.compute.streams import draw_seed, row_stream
from molrec_dist.errors import InputError
from molrec_dist.jobs.parameters import Parameters, option
from molrec_dist.jobs.schema import Variable, build_dataset, status_variable
from molrec_dist.options import documented

# A strand that overruns the window is drawn again, this many times at most.
_DRAWS = 50
_LONGEST = 2_000_000
_RUN = 50
_SHARE_AT_SITES = 0.9
_Spread = Annotated[float, Field(ge=0, le=2)]


class Status(IntEnum):
    OK = 0
    # The window ended before the strand did.
    CUT_SHORT = 1


VARIABLES = [
    Variable.of("strand", "strand", "str", "the strand's name", coordinate=True),
    Variable.of("cell", "strand", "str", "the cell that wrote it", coordinate=True),
    Variable.of("errors", "strand nucleotide", "int8", "1 error, 0 correct, -1 padding"),
    Variable.of("true_time", "strand nucleotide", "float32", "when it was written", "s"),
    Variable.of("true_direction", "strand", "float64", "the cell's direction, if known", "rad"),
    Variable.of("true_speed", "strand", "float32", "its speed, as a factor on the polymerase's"),
    status_variable("strand", Status),
]
PER_NEURON = [
    Variable.of("neuron", "neuron", "str", "the cell's name", coordinate=True),
    Variable.of(
        "true_calcium", "neuron sample", "float32", "what its strands sensed", "standard deviations"
    ),
]


class StrandOptions(Parameters):
    polymerase: PolymeraseOption = option(
        Polymerase(),
        "A preset (center-out, center-out-steady or base), a TOML file, or a calibration.",
        shown="center-out",
        metavar="NAME",
        accepts=PolymeraseLike | Mapping[str, Any],
    )
    strands: int = option(20, "Strands a cell.", ge=1)
    decay: float = option(
        CALCIUM_DECAY, "The calcium's time constant, in seconds.", gt=0, metavar="S"
    )
    start_window: tuple[float, float] | None = option(
        None,
        "The seconds within which strands begin.",
        shown="the first quarter",
        metavar="FROM TO",
    )
    uneven_errors: tuple[_Spread, _Spread] | None = option(
        None,
        "Add to the log odds of an error at each position: a normal draw of the first SD for each "
        f"base, and of the second for each run of {_RUN}. As in 0.7 0.4.",
        shown="none",
        metavar="SD SD",
        panel="An uneven recorder",
    )
    pause_sites: int = option(
        0,
        f"Put {_SHARE_AT_SITES:.0%} of the pauses at this many fixed positions.",
        ge=0,
        panel="An uneven recorder",
    )
    site_seed: int | None = option(
        None,
        "The seed of those two, so that a control can share them with an experiment.",
        ge=0,
        shown="the seed",
        panel="An uneven recorder",
    )

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if self.polymerase.length > _LONGEST:
            raise ValueError(f"A strand may have at most {_LONGEST:,} nucleotides. Lower `length`.")
        if self.pause_sites > self.polymerase.length:
            raise ValueError("`pause_sites` is more than a strand has nucleotides. Lower it.")
        if len(self.polymerase.position_bias) > 1:
            raise ValueError(
                "The polymerase has a `position_bias` for several sequences, and a simulation "
                "copies one. Give it that sequence's alone."
            )
        return self


class Neuron(NamedTuple):
    name: str
    # Spike counts or rates, one a sample.
    activity: NDArray[np.float64]
    direction: float


@documented()
def simulate_strands(
    activity: ArrayLike,
    *,
    rate: float,
    velocity: ArrayLike | None = None,
    seed: int | None = None,
    **options: Unpack[keywords.Strands],
) -> xr.Dataset:
    """Simulate the strands that a polymerase would write in each cell, with their true times.

    Parameters
    ----------
    activity : array_like
        Spike counts or rates, cell x sample.
    rate : float
        Samples a second.
    velocity : array_like, optional
        Sample x 2. With it, each strand also gets its cell's true direction.
    seed : int, optional
        The seed of the random numbers. By default one is drawn.
    **options
        Those of `keywords.Strands`, which `help()` lists here.

    Returns
    -------
    xarray.Dataset
        `errors` and `true_time`, as strand x nucleotide, each strand's `cell`, and
        `true_calcium`, as neuron x sample.

    References
    ----------
    Cybulski et al. (2017). Nucleotide-time alignment for molecular recorders. PLoS Comput Biol
    13(5): e1005483.

    Examples
    --------
    >>> spikes = np.random.default_rng(0).poisson(2, (2, 6000))
    >>> mr.alignment.simulate_strands(spikes, rate=20, strands=3, seed=1).sizes["strand"]
    6
    """
    checked = StrandOptions.checked(**options)
    cells = np.atleast_2d(np.asarray(activity, dtype=np.float64))
    check_activity(cells, "The activity")
    check_window(checked, samples=cells.shape[1], rate=rate)
    seed = draw_seed() if seed is None else seed
    values = write_strands(
        lambda cell: recorded_neuron(str(cell), cells[cell], velocity),
        range(len(cells) * checked.strands),
        checked,
        rate=rate,
        seed=seed,
    )
    values["neuron"] = np.arange(len(cells)).astype(str)
    values["true_calcium"] = sensed_calcium(cells, checked, rate=rate)
    attrs: dict[str, Any] = {"synthetic": True, "seed": seed, "rate": rate}
    attrs |= {"parameters": checked.model_dump(mode="json")}
    return build_dataset([*VARIABLES, *PER_NEURON], values, attrs)


def sensed_calcium(activity: ArrayLike, options: StrandOptions, *, rate: float) -> np.ndarray:
    return standardise(filter_calcium(activity, rate=rate, decay=options.decay))


def recorded_neuron(name: str, activity: NDArray[np.float64], velocity: ArrayLike | None) -> Neuron:
    direction = np.nan if velocity is None else preferred_direction(activity, velocity)
    return Neuron(name, activity, direction)


def check_activity(cells: np.ndarray, label: str) -> None:
    if cells.ndim != 2 or cells.shape[0] < 1 or cells.shape[1] < 2:
        raise InputError(f"{label} has shape {cells.shape}. Give cell x sample.")
    if not np.isfinite(cells).all():
        cell, sample = np.argwhere(~np.isfinite(cells))[0]
        raise InputError(
            f"{label} is not finite at row {cell}, sample {sample}. Fill such samples."
        )


def check_window(options: StrandOptions, *, samples: int, rate: float) -> None:
    if not 0 < rate < np.inf:
        raise InputError(f"`rate` is {rate}. Give the samples a second, above 0.")
    window = options.start_window
    if window is not None and not 0 <= window[0] <= window[1] < samples / rate:
        raise InputError(
            f"`start_window` is {window}. Give FROM and TO within 0 to {samples / rate:g} s."
        )


def write_strands(
    neuron_of: Callable[[int], Neuron],
    rows: Sequence[int],
    options: StrandOptions,
    *,
    rate: float,
    seed: int,
) -> dict[str, np.ndarray]:
    """Some rows of a simulation, in which each cell's strands follow one another."""
    sizes = {"strand": len(rows), "nucleotide": options.polymerase.length}
    values = {variable.name: variable.unwritten(sizes) for variable in VARIABLES}
    polymerase, site_seed = (
        options.polymerase,
        seed if options.site_seed is None else options.site_seed,
    )
    bias, pausing = position_bias(options, site_seed), _pause_chances(options, site_seed)
    for at, row in enumerate(rows):
        cell, number = divmod(row, options.strands)
        if at == 0 or number == 0:
            neuron = neuron_of(cell)
            calcium = sensed_calcium(neuron.activity, options, rate=rate)
            error_rate = polymerase.error_rate(calcium)
            cell_speed = _draw_speed(polymerase.cell_speed_sd, seed, "cell speed", cell)
        speed = cell_speed * _draw_speed(polymerase.strand_speed_sd, seed, "strand speed", row)
        random = row_stream(seed, "strand", row)
        times = _draw_times(random, options, speed, pausing, len(error_rate) / rate)
        samples = np.minimum((times * rate).astype(np.int64), len(error_rate) - 1)
        chances = error_rate[samples]
        if bias.any():
            chances = expit(logit(chances) + bias[: len(times)])
        values["errors"][at, : len(times)] = random.random(len(times)) < chances
        values["true_time"][at, : len(times)] = times
        values["status"][at] = Status.OK if len(times) == sizes["nucleotide"] else Status.CUT_SHORT
        values["strand"][at], values["cell"][at] = f"cell{neuron.name}.{number}", neuron.name
        values["true_direction"][at], values["true_speed"][at] = neuron.direction, speed
    return values


def position_bias(options: StrandOptions, seed: int) -> NDArray[np.float64]:
    """The polymerase's own, and that of `uneven_errors`."""
    length = options.polymerase.length
    bias = np.zeros(length)
    for given in options.polymerase.position_bias:
        bias[: len(given)] = given[:length]
    if options.uneven_errors:
        by_base, by_run = row_stream(seed, "position bias", 0).normal(size=(2, length))
        bias += options.uneven_errors[0] * by_base
        bias += options.uneven_errors[1] * by_run[np.arange(length) // _RUN]
    return bias


def _pause_chances(options: StrandOptions, seed: int) -> NDArray[np.float64]:
    length, usual = options.polymerase.length, options.polymerase.pause_probability
    if not options.pause_sites:
        return np.full(length, usual)
    chances = np.full(length, (1 - _SHARE_AT_SITES) * usual)
    sites = row_stream(seed, "pause sites", 0).choice(length, options.pause_sites, replace=False)
    chances[sites] += _SHARE_AT_SITES * usual * length / len(sites)
    return chances


def _draw_speed(spread: float, seed: int, stream: str, row: int) -> float:
    return float(row_stream(seed, stream, row).lognormal(0, spread)) if spread else 1.0


def _draw_times(
    random: np.random.Generator,
    options: StrandOptions,
    speed: float,
    pausing: NDArray[np.float64],
    window: float,
) -> NDArray[np.float64]:
    polymerase = options.polymerase
    for _ in range(_DRAWS):
        steps = random.gamma(
            polymerase.step_shape, polymerase.step_scale / speed, polymerase.length
        )
        pauses = random.random(polymerase.length) < pausing
        steps[pauses] = random.exponential(polymerase.pause_duration, pauses.sum())
        steps[0] = random.uniform(*(options.start_window or (0, window / 4)))
        times = np.cumsum(steps)
        if times[-1] < window:
            break
    return times[times < window]
