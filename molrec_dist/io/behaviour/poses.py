"""The body parts that a pose tracker followed, whichever tracker it was, and choosing of them."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io.behaviour.positions import pick_components, without_placeholders
from molrec_dist.io.behaviour.track import MIN_LIKELIHOOD, MOVEMENTS, BehaviourOptions, Track
from molrec_dist.io.clock import Clock, is_index_name
from molrec_dist.io.orientation import Shape
from molrec_dist.io.tables import Table
from molrec_dist.wording import plural

_CHOICES_SHOWN = 40
_AXES = ("x", "y", "z")

# An individual and a body part. The individual is "" in a file of one animal.
Key = tuple[str, str]


@dataclass(frozen=True)
class Poses:
    label: str
    # Each reads a track whose rows are named `x`, `y` and perhaps `z` or `likelihood`. Only those
    # that are chosen are read: a file may hold thousands, mostly empty.
    points: Mapping[Key, Callable[[], Track]]
    notes: list[str]
    # The default of `--min-likelihood`.
    min_likelihood: float = MIN_LIKELIHOOD
    # Whether x and y are known to be those of an image.
    is_image: bool = True


def count_of_frames(frames: np.ndarray) -> Clock:
    return Clock("frame", frames.astype(np.float64), None)


def point_track(
    columns: Mapping[str, np.ndarray], clock: Clock | None, rate: float | None = None
) -> Track:
    values = np.array(list(columns.values()), np.float64)
    return Track("", values, list(columns), clock=clock, rate=rate)


def poses_in_memory(
    label: str,
    points: Mapping[Key, Mapping[str, np.ndarray]],
    clock: Clock | None,
    notes: list[str],
    rate: float | None = None,
) -> Poses:
    read = {key: functools.partial(point_track, each, clock, rate) for key, each in points.items()}
    return Poses(label, read, notes)


def choose_track(
    poses: Poses, options: BehaviourOptions, shape: Shape, columns: Sequence[str] | None
) -> Track:
    """A body part's position, or the heading from one to another. NaN where it is unsure."""
    if shape not in MOVEMENTS:
        raise InputError(
            f"{poses.label} holds tracked body parts, which give a velocity, a position or an "
            "angle. Use it with `molrec templates cosine`, `place` or `angle`, or as --velocity."
        )
    counts = (1, 2) if shape == "position" else (2,)
    if columns and not ({each.lower() for each in columns} <= {*_AXES} and len(columns) in counts):
        raise InputError(
            f"{poses.label} holds tracked body parts. Give --body-part in place of --columns, "
            "which here only picks the axes, as in x,y."
        )
    individuals, ends = _choose(poses, options, is_heading=shape == "angle")
    least = poses.min_likelihood if options.min_likelihood is None else options.min_likelihood
    notes = list(poses.notes)
    parts = [*dict.fromkeys(part for end in ends for part in end)]
    tracks = _on_one_clock([_position(poses, individuals, part, least, notes) for part in parts])
    first, axes = tracks[0], columns or _AXES[:2]
    places = [
        np.mean([pick_components(tracks[parts.index(part)], axes).values for part in end], axis=0)
        for end in ends
    ]
    notes += _remarks(poses, first, shape, columns)
    chosen = f"{'+'.join(individuals)} {' to '.join(map('+'.join, ends))}".strip()
    label = f"{poses.label}, {chosen}" if chosen else poses.label
    track = dataclasses.replace(first, label=label, notes=[*dict.fromkeys(notes)])
    if shape != "angle":
        names = [each.lower() for each in axes]
        return dataclasses.replace(track, values=places[0], names=names, is_position=True)
    dx, dy = places[1] - places[0]
    heading = np.where((dx == 0) & (dy == 0), np.nan, np.arctan2(dy, dx))
    if getattr(options, "degrees", None):
        raise InputError(f"{label} is a heading, which has no unit to state. Leave out --degrees.")
    return dataclasses.replace(track, values=heading[np.newaxis], names=["angle"], unit="radians")


def _choose(
    poses: Poses, options: BehaviourOptions, is_heading: bool
) -> tuple[list[str], list[list[str]]]:
    """The tracks of one animal, and the parts at each end: one end, or two for a heading."""
    keys, asks = list(poses.points), []
    individuals, parts = ([*dict.fromkeys(key[level] for key in keys)] for level in (0, 1))
    ends: list[list[str]] = []
    if options.body_part is not None:
        listed = [options.body_part] if options.body_part in parts else options.body_part.split(",")
        ends = [named_in(poses.label, end, parts, "--body-part") for end in listed]
        wanted = {part for end in ends for part in end}
        # DeepLabCut files what belongs to no animal, such as a lever, under one of its own.
        having = [each for each in individuals if any((each, p) in poses.points for p in wanted)]
    else:
        having = individuals
    if options.individual is not None:
        having = named_in(poses.label, options.individual, individuals, "--individual")
        parts = [*dict.fromkeys(part for individual, part in keys if individual in having)]
    elif len(having) > 1:
        asks.append(f"with --individual: {list_choices(having)}")
    if is_heading and len(parts) < 2:
        raise InputError(f"{poses.label} tracks one body part, and a heading needs two.")
    if is_heading and (len(ends) != 2 or set(ends[0]) == set(ends[1])):
        asks.insert(0, f"two for the heading, with --body-part FROM,TO: {list_choices(parts)}")
    elif not is_heading and len(ends or parts) > 1:
        asks.insert(0, f"{'one ' * bool(ends)}with --body-part: {list_choices(parts)}")
    if asks:
        raise InputError(f"{poses.label} holds several tracks. Choose {'; and '.join(asks)}.")
    return having, ends or [parts]


def named_in(label: str, given: str, choices: list[str], flag: str) -> list[str]:
    """A name may itself have a plus sign in it."""
    names = [given] if given in choices else [each.strip() for each in given.split("+")]
    for name in names:
        if not name or name not in choices:
            fix = f"Choose with {flag}: {list_choices(choices)}"
            raise InputError(
                f"{label} tracks no {name!r}. {fix if any(choices) else f'Leave out {flag}'}."
            )
    return [*dict.fromkeys(names)]


def column_as_text(table: Table, column: int) -> np.ndarray:
    """Animals may be named by numbers. An empty cell gives empty text."""
    if column in table.texts:
        return table.texts[column].fillna("").astype(str).str.strip().to_numpy(object)
    codes, numbers = pd.factorize(table.values[:, column])
    return np.array([*(f"{number:.15g}" for number in numbers), ""], object)[codes]


def list_choices(choices: Iterable[str]) -> str:
    names = [each for each in choices if each]
    more = f" and {len(names) - _CHOICES_SHOWN:,} more" * (len(names) > _CHOICES_SHOWN)
    return ", ".join(names[:_CHOICES_SHOWN]) + more


def _position(
    poses: Poses, individuals: list[str], part: str, least: float, notes: list[str]
) -> Track:
    """One body part, without the points that are unlikely."""
    label = f"{poses.label}, {' '.join(filter(None, ['+'.join(individuals), part]))}".rstrip(", ")
    if any((each, part) not in poses.points for each in individuals):
        raise InputError(f"{label} is not tracked. Choose another --individual or --body-part.")
    track = _joined(label, [poses.points[each, part]() for each in individuals])
    rows = dict(zip(track.names or [], track.values, strict=True))
    if not {"x", "y"} <= set(rows):
        raise InputError(f"{label} lacks its x or y column. Export the file again.")
    axes = [axis for axis in _AXES if axis in rows]
    values = np.array([rows[axis] for axis in axes])
    if np.isnan(values[0]).all():
        raise InputError(f"{label} was never found. Choose another --body-part or --individual.")
    if "likelihood" in rows and (least or poses.min_likelihood):
        is_unlikely = rows["likelihood"] < least
        values[:, is_unlikely] = np.nan
        if np.isnan(values[0]).all():
            raise InputError(
                f"{label}: no point has a likelihood of {least:g}. Choose another --body-part, "
                "or lower --min-likelihood."
            )
        whose = f" of {part}" * bool(part)
        notes.append(
            f"Dropped {is_unlikely.sum():,} of {len(is_unlikely):,} points{whose} with a "
            f"likelihood under {least:g} (--min-likelihood)."
        )
    found = without_placeholders(dataclasses.replace(track, values=values, names=axes))
    notes += found.notes
    return found


def _joined(label: str, pieces: list[Track]) -> Track:
    """A tracker that loses an animal gives it a new track when it finds it again."""
    pieces = _on_one_clock(pieces)
    values = pieces[0].values.copy()
    for piece in pieces[1:]:
        is_found = ~np.isnan(piece.values[0])
        if (both := is_found & ~np.isnan(values[0])).any():
            raise InputError(
                f"{label}: two of those tracks are in {plural(both.sum(), 'frame')} at once, so "
                "they are not of one animal. Give --individual only those that follow one another."
            )
        values[:, is_found] = piece.values[:, is_found]
    notes = [note for piece in pieces for note in piece.notes]
    return dataclasses.replace(pieces[0], label=label, values=values, notes=notes)


def _on_one_clock(tracks: list[Track]) -> list[Track]:
    """In an NWB file, each body part has stamps only for the frames in which it was found."""
    clocks = [each.clock for each in tracks if each.clock]
    if all(np.array_equal(each.stamps, clocks[0].stamps, equal_nan=True) for each in clocks):
        return tracks
    stamps = np.unique(np.concatenate([each.stamps for each in clocks]))
    shared = Clock(clocks[0].name, stamps, None if clocks[0].seconds is None else stamps)
    placed = []
    for track, clock in zip(tracks, clocks, strict=True):
        values = np.full((len(track.values), len(stamps)), np.nan)
        values[:, np.searchsorted(stamps, clock.stamps)] = track.values
        placed.append(dataclasses.replace(track, values=values, clock=shared))
    return placed


def _remarks(poses: Poses, track: Track, shape: Shape, columns: Sequence[str] | None) -> list[str]:
    remarks, clock = [], track.clock
    if clock and is_index_name(clock.name) and np.nanmin(clock.stamps) > 1:
        remarks.append(f"Warning: times count from frame {np.nanmin(clock.stamps):.0f}, the first.")
    if "z" in (track.names or []):
        remarks += ["Only x and y are used, and not z. --columns picks others."] * (not columns)
    elif poses.is_image and shape == "position":
        remarks.append("Image y points down.")
    elif poses.is_image:
        remarks.append(
            "Image y points down, so 90 deg is down the image and directions turn clockwise on it."
        )
    return remarks
