"""The polymerase: how fast it copies, how it pauses, and how calcium makes it err."""

import os
import tomllib
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BeforeValidator, Field, ValidationInfo
from scipy.special import expit

from molrec_dist.errors import InputError
from molrec_dist.io.text import read_text
from molrec_dist.jobs.parameters import Parameters

_LARGEST_FILE = 2**20


class Polymerase(Parameters):
    """The recorder of Cybulski et al. (2017). The defaults are the `center-out` preset.

    A nucleotide takes an exponential pause of mean `pause_duration` seconds with probability
    `pause_probability`, and otherwise Gamma(`step_shape`, `step_scale` seconds).
    """

    max_error_rate: float = Field(default=0.5, gt=0, le=1)
    steepness: float = 1.0
    # In standard deviations of calcium from its mean over the window.
    half_calcium: float = 0.0
    pause_probability: float = Field(default=0.001, ge=0, lt=1)
    pause_duration: float = Field(default=2.0, gt=0)
    step_shape: float = Field(default=1.0, gt=0)
    step_scale: float = Field(default=0.01, gt=0)
    # Nucleotides in a simulated strand. Alignment takes each strand's own length.
    length: int = Field(default=12_000, ge=1)
    # The defaults of `--method paper`: nucleotides a bin, and omega.
    paper_bin_size: int = Field(default=25, ge=1)
    paper_discount: float = Field(default=1 / 240, ge=0, lt=1)

    @property
    def mean_step(self) -> float:
        """Seconds a nucleotide, when there is no pause."""
        return self.step_shape * self.step_scale

    def error_rate(self, calcium: ArrayLike) -> NDArray[np.float64]:
        """The probability of an error at each level of z-scored calcium."""
        drive = self.steepness * (np.asarray(calcium, dtype=np.float64) - self.half_calcium)
        return self.max_error_rate * expit(drive)


PRESETS = {
    "center-out": Polymerase(),
    "center-out-steady": Polymerase(pause_probability=0),
    "base": Polymerase(
        pause_probability=0.01, length=10_000, paper_bin_size=100, paper_discount=1 / 100
    ),
}

PolymeraseLike = Polymerase | str | os.PathLike[str]


def _validated(source: Any, info: ValidationInfo) -> Any:
    if isinstance(source, dict | Polymerase):
        return source
    if not (info.context or {}).get("may_read_files", True) and str(source) not in PRESETS:
        raise InputError(f"Give a service the polymerase's fields, or one of {', '.join(PRESETS)}.")
    return load_polymerase(source)


# As an option: its fields, a preset's name or a file.
PolymeraseOption = Annotated[Polymerase, BeforeValidator(_validated)]


def load_polymerase(source: PolymeraseLike) -> Polymerase:
    """A preset by name, or a TOML file of `Polymerase` fields over an optional `preset`."""
    if isinstance(source, Polymerase):
        return source
    if isinstance(source, str) and source in PRESETS:
        return PRESETS[source]
    path = Path(source).expanduser()
    if not path.is_file():
        raise InputError(
            f"The polymerase {source} is neither a preset ({', '.join(PRESETS)}) nor a TOML file."
        )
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
