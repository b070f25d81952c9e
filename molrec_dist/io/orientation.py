"""Which axis of an array is time."""

import math
import re
from typing import Any, Literal

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io.containers import describe_shape, read_region

# "channels": any number of signals. "velocity": two or three. "single": one.
# "trials": cell x trial x frame. "position": one to three. "angle": one.
Shape = Literal["channels", "velocity", "single", "trials", "position", "angle"]

_TIME_DIMENSIONS = {"time", "frame", "frames", "sample", "samples", "t"}
_USUAL_NAMES = {
    "channels": r"spikes|(raw_?)?traces|fluorescence|activity",
    "velocity": r".*vel(ocity|ocities)?",
    "single": r".*stim(ulus)?",
    "trials": r"trials|syntheticDATA",
    "position": r".*pos(itions?)?|xy|location|centroid",
    "angle": r".*(angles?|heading|direction|orientation)(_?(deg|rad)[a-z]*)?|hd|theta|yaw",
}
WANTED = {"channels": "cell x time", "velocity": "time x 2", "single": "one value a sample"}
WANTED |= {"position": "time x 1 or time x 2", "angle": "one angle a sample"}
_CORNER = 400
_CLEARLY_LONGER = 3
_CLEARLY_SMOOTHER = 0.2


def could_be(shape: Shape, lengths: tuple[int, ...]) -> bool:
    if math.prod(lengths) < 2:
        return False
    if shape == "trials":
        return len(lengths) == 3
    if shape in ("single", "angle"):
        return math.prod(lengths) == max(lengths)
    if shape == "position":
        return len(lengths) == 1 or (len(lengths) == 2 and min(lengths) <= 3)
    if shape == "velocity":
        return len(lengths) == 2 and min(lengths) in (2, 3)
    return len(lengths) <= 2


def is_named_like(shape: Shape, name: str) -> bool:
    last = re.sub(r"/\d+$", "", name).rpartition("/")[2]
    return re.fullmatch(_USUAL_NAMES[shape], last, re.IGNORECASE) is not None


def dimension_names(array: Any) -> list[str]:
    """As xarray and Zarr give them."""
    dims = getattr(getattr(array, "metadata", None), "dimension_names", None)
    dims = dims or getattr(array, "attrs", {}).get("_ARRAY_DIMENSIONS")
    return [dim for dim in dims or getattr(array, "dims", None) or () if isinstance(dim, str)]


def axis_by_name(array: Any) -> int | None:
    names = [name.lower() for name in dimension_names(array)]
    return next((axis for axis, name in enumerate(names) if name in _TIME_DIMENSIONS), None)


def find_time_axis(
    label: str, array: Any, given: int | None, hint: int | None, shape: Shape, notes: list[str]
) -> int:
    """The axis `given`, else the customary `hint`, else one that shape and content make plain."""
    lengths = tuple(array.shape)
    if shape == "trials":
        _refuse_other_orders(label, array, given)
        return len(lengths) - 1
    if shape == "channels" and len(lengths) > 2 and math.prod(lengths) > 0:
        return 0 if (hint if given is None else given) == 0 else len(lengths) - 1
    if not could_be(shape, lengths):
        raise InputError(f"{label} is {describe_shape(lengths)}. Give {WANTED[shape]}.")
    if len(lengths) == 1:
        return 0
    if given is not None and shape == "channels":
        return given
    if shape != "channels" or min(lengths) == 1:
        return int(np.argmax(lengths))
    smoothness = _smoothness(read_region(array, (slice(_CORNER), slice(_CORNER))))
    smoother = {a for a in (0, 1) if smoothness[a] > smoothness[1 - a] + _CLEARLY_SMOOTHER}
    longer = {a for a in (0, 1) if lengths[a] >= _CLEARLY_LONGER * lengths[1 - a]}
    # A convention is followed unless both signs say that the array was saved the other way round.
    if hint is not None and not smoother == longer == {1 - hint}:
        return hint
    if hint is None and len(smoother | longer) == 1:
        (axis,) = smoother | longer
        notes.append(f"Time was taken to be axis {axis}; if not, give --time-axis {1 - axis}.")
        return axis
    rows, columns = lengths
    raise InputError(
        f"{label} is {describe_shape(lengths)}, and it is not clear which axis is time. Give "
        f"--time-axis 1 for {rows:,} cells of {columns:,} frames, or --time-axis 0 for "
        f"{columns:,} cells of {rows:,} frames."
    )


def _refuse_other_orders(label: str, array: Any, time_axis: int | None) -> None:
    """Knowing the axis of time does not tell cells from trials, so nothing is turned round."""
    names = [name.lower().removesuffix("s") for name in dimension_names(array)]
    is_misnamed = "trial" in names and names.index("trial") != 1
    if len(array.shape) == 3 and (is_misnamed or time_axis == 0 or axis_by_name(array) == 1):
        order = " x ".join(names) or "stored with time first"
        raise InputError(f"{label} is {order}. Transpose it to cell x trial x frame.")


def _smoothness(corner: np.ndarray) -> list[float]:
    """The correlation of neighbours along each axis, less what whole rows and columns share."""
    values = np.nan_to_num(corner.astype(np.float64), posinf=0, neginf=0)
    values -= values.mean(axis=0, keepdims=True)
    values -= values.mean(axis=1, keepdims=True)
    power = (values**2).mean() or 1.0
    # Removing the mean of a few neighbours makes them anticorrelated, which says nothing.
    return [max((each[1:] * each[:-1]).mean() / power, 0) for each in (values, values.T)]
