"""The polymerase: how fast it copies, how it pauses, and how calcium makes it err."""

import math
import os
import tomllib
import warnings
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Field, ValidationInfo

from molrec_dist.alignment.model.response import ResponseFields
from molrec_dist.errors import InputError, UnfinishedWarning
from molrec_dist.io.text import read_text
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.datasets import open_dataset

MOST_SPEED_SD = 0.4
_LARGEST_FILE = 2**20
# Dense near the mean, where a cell spends its time, and reaching as far as a rare burst.
_TABULATED_CALCIUM = np.sinh(np.linspace(-4.1, 4.1, 513))


class Polymerase(ResponseFields):
    """The enzyme that writes a strand: its speed, its pauses, and how calcium makes it err.

    It is the recorder of Cybulski et al. (2017), and the defaults are the `center-out` preset.

    A nucleotide takes an exponential pause of mean `pause_duration` seconds with probability
    `pause_probability`, and otherwise Gamma(`step_shape`, `step_scale` seconds). Its chance of an
    error follows calcium by a logistic, a Hill curve or a table. A subclass's own `error_rate`
    becomes a table, since a job must be stored as data.

    Examples
    --------
    >>> hill = mr.alignment.Polymerase(response="hill", baseline_error_rate=0.1)
    >>> hill.error_rate([-2, 0]).round(2).tolist()
    [0.1, 0.3]
    """

    pause_probability: float = Field(
        default=0.001, ge=0, lt=1, description="The chance that a nucleotide takes a pause."
    )
    pause_duration: float = Field(default=2.0, gt=0, description="A pause's mean, in seconds.")
    step_shape: float = Field(
        default=1.0,
        gt=0,
        description="The shape of the Gamma distribution of an unpaused nucleotide's time.",
    )
    step_scale: float = Field(
        default=0.01, gt=0, description="The scale of that distribution, in seconds."
    )
    strand_speed_sd: float = Field(
        default=0.0,
        ge=0,
        le=MOST_SPEED_SD,
        description="How speed varies between a cell's strands: the SD of its natural logarithm.",
    )
    cell_speed_sd: float = Field(
        default=0.0, ge=0, le=MOST_SPEED_SD, description="How speed varies between cells, likewise."
    )
    position_bias: tuple[tuple[Annotated[float, Field(ge=-10, le=10)], ...], ...] = Field(
        default=(),
        repr=False,
        description="For each sequence of the reference: what each position adds to the log odds "
        "of an error. `molrec calibrate` measures it.",
    )
    length: int = Field(
        default=12_000,
        ge=1,
        description="Nucleotides in a simulated strand. Alignment takes each strand's own length.",
    )
    paper_bin_size: int = Field(
        default=25, ge=1, description="The default nucleotides a bin of the method `paper`."
    )
    paper_discount: float = Field(
        default=1 / 240, ge=0, lt=1, description="The default `discount` (omega) of that method."
    )

    @property
    def mean_step(self) -> float:
        """Seconds a nucleotide, when there is no pause."""
        return self.step_shape * self.step_scale

    @property
    def speed_sd(self) -> float:
        """The SD of the log speed of a strand whose cell's speed is not known."""
        return math.hypot(self.strand_speed_sd, self.cell_speed_sd)

    def at_speed(self, factor: float) -> Self:
        """A copy that runs `factor` times as fast, with no unevenness. Pauses last as long."""
        even = {"strand_speed_sd": 0.0, "cell_speed_sd": 0.0, "position_bias": ()}
        return self.model_copy(update=even | {"step_scale": self.step_scale / factor})


PRESETS = {
    "center-out": Polymerase(),
    "center-out-steady": Polymerase(pause_probability=0),
    "base": Polymerase(
        pause_probability=0.01, length=10_000, paper_bin_size=100, paper_discount=1 / 100
    ),
}

PolymeraseLike = Polymerase | str | os.PathLike[str]


def _as_data(polymerase: Polymerase) -> Polymerase:
    """A subclass as a plain `Polymerase` that does the same. Workers get only fields."""
    kind = type(polymerase)
    if kind is Polymerase:
        return polymerase
    fields = polymerase.model_dump(include=set(Polymerase.model_fields))
    if polymerase.mean_step != polymerase.step_shape * polymerase.step_scale:
        raise InputError(
            f"{kind.__name__} has its own `mean_step`, which cannot be honoured. "
            "Set `step_shape` and `step_scale` instead."
        )
    if kind.error_rate is Polymerase.error_rate:
        return Polymerase.checked(**fields)
    rates = np.asarray(polymerase.error_rate(_TABULATED_CALCIUM), dtype=float)
    backwards = np.asarray(polymerase.error_rate(_TABULATED_CALCIUM[::-1]), dtype=float)
    is_valid = rates.shape == _TABULATED_CALCIUM.shape and ((rates >= 0) & (rates <= 1)).all()
    if not (is_valid and np.allclose(rates, backwards[::-1])):
        raise InputError(
            f"{kind.__name__}.error_rate cannot be honoured. It must give a probability for each "
            f"calcium from -{_TABULATED_CALCIUM[-1]:.0f} to {_TABULATED_CALCIUM[-1]:.0f} standard "
            "deviations, that depends on that calcium alone."
        )
    kinetics = {name: fields[name] for name in fields if name not in ResponseFields.model_fields}
    table = {"table_calcium": _TABULATED_CALCIUM.tolist(), "table_error_rate": rates.tolist()}
    return Polymerase.checked(**kinetics, response="table", **table)


def _validated(source: Any, info: ValidationInfo) -> Any:
    if isinstance(source, dict):
        return source
    if isinstance(source, Polymerase):
        return _as_data(source)
    is_file = not isinstance(source, xr.Dataset) and str(source) not in PRESETS
    if is_file and not (info.context or {}).get("may_read_files", True):
        raise InputError(f"Give a service the polymerase's fields, or one of {', '.join(PRESETS)}.")
    return load_polymerase(source)


# As an option: its fields, a preset's name or a file.
PolymeraseOption = Annotated[Polymerase, BeforeValidator(_validated)]


def stored_bias(log_odds: np.ndarray) -> tuple[tuple[float, ...], ...]:
    """Sequence x position as a `position_bias`, in few digits since it is kept as text."""
    rows = np.round(log_odds.astype(float), 2).clip(-10, 10)
    return tuple(tuple(np.trim_zeros(row, "b").tolist()) for row in rows) if rows.any() else ()


def _calibrated(result: xr.Dataset, name: str) -> Polymerase:
    if result.attrs.get("kind") != "calibrate":
        raise InputError(f"{name} is no calibration. Give the --out of `molrec calibrate`.")
    if "polymerase" not in result.attrs:
        raise InputError(f"{name} is an unfinished calibration. Wait for it, or resume it.")
    bias = stored_bias(result["position_bias"].to_numpy())
    return Polymerase.checked(**result.attrs["polymerase"], position_bias=bias)


def load_polymerase(source: PolymeraseLike | xr.Dataset) -> Polymerase:
    """A polymerase by its preset's name, from a file, or as it was calibrated.

    Parameters
    ----------
    source : str, path, xarray.Dataset or Polymerase
        "center-out", "center-out-steady" or "base"; a TOML file of `Polymerase` fields, over an
        optional `preset`; or a result of `calibrate`.

    Returns
    -------
    Polymerase

    Examples
    --------
    >>> mr.alignment.load_polymerase("base").pause_probability
    0.01
    """
    if isinstance(source, Polymerase):
        return source
    if isinstance(source, str) and source in PRESETS:
        return PRESETS[source]
    if isinstance(source, xr.Dataset):
        return _calibrated(source, "The dataset given as the polymerase")
    path = Path(source).expanduser()
    if not path.is_file():
        if layout.find_owner(urls.normalise(source)) != "molrec":
            raise InputError(
                f"The polymerase {source} is neither a preset ({', '.join(PRESETS)}) nor a TOML "
                "file, nor a result of `molrec calibrate`."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UnfinishedWarning)  # That is refused.
            return _calibrated(open_dataset(source), str(source))
    try:
        fields = tomllib.loads(read_text(str(path.absolute()), largest=_LARGEST_FILE).content)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write one `name = number` a line."
        ) from None
    if not fields:
        raise InputError(f"{path} sets nothing. Write one `name = number` a line, or use a preset.")
    preset = fields.pop("preset", "center-out")
    if not isinstance(preset, str) or preset not in PRESETS:
        raise InputError(f"{path}: no preset is named {preset!r}. Use {', '.join(PRESETS)}.")
    try:
        return Polymerase.checked(**(PRESETS[preset].model_dump() | fields))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
