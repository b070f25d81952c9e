"""The body parts that a pose tracker followed, whichever tracker it was, and choosing one."""

from dataclasses import dataclass

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.track import MIN_LIKELIHOOD, BehaviourOptions, Track
from molrec_dist.io.clock import Clock


@dataclass(frozen=True)
class Poses:
    label: str
    # By individual and body part: `x`, `y` and perhaps `z` or `likelihood`, one value a frame.
    # The individual is "" in a file of one animal.
    points: dict[tuple[str, str], dict[str, np.ndarray]]
    clock: Clock
    notes: list[str]


def choose_track(poses: Poses, options: BehaviourOptions) -> Track:
    """One body part's position, NaN where the tracker was unsure."""
    found = list(poses.points)
    wanted = ((1, options.body_part, "--body-part"), (0, options.individual, "--individual"))
    for level, name, flag in wanted:
        choices = [each for each in dict.fromkeys(key[level] for key in found) if each]
        if name is not None and name not in choices:
            fix = f"Choose with {flag}: {', '.join(choices)}" if choices else f"Leave out {flag}"
            raise InputError(f"{poses.label} tracks no {name!r}. {fix}.")
        found = [key for key in found if name in (None, key[level])]
    if len(found) > 1:
        asks = [
            f"with {flag}: {', '.join(rivals)}"
            for level, _, flag in wanted
            if len(rivals := dict.fromkeys(key[level] for key in found)) > 1
        ]
        raise InputError(f"{poses.label} holds several tracks. Choose {'; and '.join(asks)}.")
    point, label = poses.points[found[0]], f"{poses.label}, {' '.join(found[0]).strip()}"
    if not {"x", "y"} <= set(point):
        raise InputError(f"{label} lacks its x or y column. Export the file again.")
    values, notes = np.array([point["x"], point["y"]], np.float64), list(poses.notes)
    if "likelihood" in point:
        least = MIN_LIKELIHOOD if options.min_likelihood is None else options.min_likelihood
        is_unlikely = point["likelihood"] < least
        if is_unlikely.all():
            raise InputError(
                f"{label}: no point has a likelihood of {least:g}. Choose another --body-part, "
                "or lower --min-likelihood."
            )
        values[:, is_unlikely] = np.nan
        notes.append(
            f"Dropped {is_unlikely.sum():,} of {len(is_unlikely):,} points with a likelihood "
            f"under {least:g} (--min-likelihood)."
        )
    notes.append(
        "Only x and y are used, and not z."
        if "z" in point
        else "Image y points down, so 90 deg is down the image and directions turn clockwise on it."
    )
    return Track(label, values, ["x", "y"], clock=poses.clock, is_position=True, notes=notes)
