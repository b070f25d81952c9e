"""`molrec templates`."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from molrec_dist.cli import behaviour, options, reading
from molrec_dist.cli.running import with_flags
from molrec_dist.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from molrec_dist.io.orientation import Shape

app = typer.Typer(no_args_is_help=True, help="Predict calcium from behaviour, to align strands to.")

Lead = Annotated[float, typer.Option(metavar="S", help="How far the neuron leads the behaviour.")]
Start = Annotated[float, typer.Option(metavar="S", help="The time of the first sample.")]
Decay = Annotated[float, typer.Option(metavar="S", help="The calcium's time constant.")]
Resolution = Annotated[
    float, typer.Option(metavar="S", help="Faster input is averaged into samples this long.")
]


@app.command()
@with_flags
def cosine(
    read: reading.FileFlags,
    flags: behaviour.MovementFlags,
    velocity: Annotated[
        str, typer.Argument(help="Time x 2, in any numeric file; or DeepLabCut's.")
    ],
    out: options.Out,
    directions: Annotated[int, typer.Option(help="Evenly spaced preferred directions.")] = 8,
    lead: Lead = 0.1,
    decay: Decay = 0.2,
    resolution: Resolution = 0.05,
    start: Start = 0.0,
    speed_range: reading.SpeedRange = None,
    duration: reading.Duration = None,
    rate: reading.Rate = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Neurons that fire with the velocity along a preferred direction."""
    from molrec_dist.alignment.templates.kinds import cosine_templates

    _make(
        cosine_templates,
        {
            "directions": directions,
            "lead": lead,
            "decay": decay,
            "resolution": resolution,
            "start": start,
        },
        ("velocity", velocity),
        options.given(rate=rate, **asdict(read)),
        options.given(**asdict(flags)),
        options.given(speed_range=speed_range, duration=duration),
        out,
        overwrite,
    )


@app.command()
@with_flags
def linear(
    read: reading.FileFlags,
    flags: behaviour.TimingFlags,
    stimulus: Annotated[str, typer.Argument(help="One value a sample, in any numeric file.")],
    out: options.Out,
    is_stimulus: behaviour.IsStimulus = None,
    lead: Lead = 0.0,
    decay: Decay = 0.2,
    resolution: Resolution = 0.05,
    start: Start = 0.0,
    duration: reading.Duration = None,
    rate: reading.Rate = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Neurons whose rate rises or falls with a stimulus."""
    from molrec_dist.alignment.templates.kinds import linear_templates

    _make(
        linear_templates,
        {"lead": lead, "decay": decay, "resolution": resolution, "start": start},
        ("single", stimulus),
        options.given(rate=rate, **asdict(read)),
        options.given(is_stimulus=is_stimulus, **asdict(flags)),
        options.given(duration=duration),
        out,
        overwrite,
    )


@app.command()
@with_flags
def custom(
    read: reading.FileFlags,
    flags: behaviour.TimingFlags,
    calcium: Annotated[str, typer.Argument(help="Template x sample, in any numeric file.")],
    out: options.Out,
    resolution: Resolution = 0.05,
    start: Start = 0.0,
    duration: reading.Duration = None,
    rate: reading.Rate = None,
    time_axis: reading.TimeAxis = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Your own predictions of calcium, on any scale."""
    from molrec_dist.alignment.templates.kinds import custom_templates

    _make(
        custom_templates,
        {"resolution": resolution, "start": start},
        ("channels", calcium),
        options.given(rate=rate, time_axis=time_axis, **asdict(read)),
        options.given(**asdict(flags)),
        options.given(duration=duration),
        out,
        overwrite,
    )


@contextlib.contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _make(
    build: Callable[..., "xr.Dataset"],
    settings: dict[str, Any],
    source: tuple["Shape", str],
    how_to_read: dict[str, Any],
    how_to_take: dict[str, Any],
    cut: dict[str, Any],
    out: str,
    overwrite: bool,
) -> None:
    from molrec_dist.alignment.templates.behaviour import (
        advanced,
        check_gaps,
        describe_timing,
        kept_samples,
        read_signals,
    )
    from molrec_dist.alignment.templates.schema import MAX_START
    from molrec_dist.io.behaviour.track import BehaviourOptions
    from molrec_dist.io.series import ReadOptions
    from molrec_dist.jobs.datasets import save_dataset

    shape, path = source
    signals = read_signals(
        path, ReadOptions.checked(**how_to_read), shape, BehaviourOptions.checked(**how_to_take)
    )
    with _naming(path):
        velocity = signals.values if shape == "velocity" else None
        kept = kept_samples(signals.values.shape[1], rate=signals.rate, velocity=velocity, **cut)
    notes = signals.notes + check_gaps(signals, kept)
    # What the file holds is settled, and a part of it may look like something else.
    settled: dict[str, dict[str, Any]] = {
        "velocity": {"differentiate": False, "max_gap": 0},
        "single": {"is_stimulus": True, "max_gap": 0},
        "channels": {"names": signals.names},
    }
    values, how = signals.values, settings | settled[shape]
    if "speed_range" in cut:
        # The neuron leads the hand on the real clock, and not across the cuts.
        values, how = advanced(values, settings["lead"] * signals.rate), how | {"lead": 0}
    with _naming(path):
        templates = build(values[:, kept], rate=signals.rate, **how)
    templates.attrs |= describe_timing(signals)
    if signals.start is not None:
        templates.attrs["first_stamp"] = signals.start
    save_dataset(
        templates,
        out,
        kind="templates",
        overwrite=overwrite,
        parameters=settings | how_to_read | how_to_take | cut,
        inputs={"behaviour": path},
    )
    options.say("\n".join(notes))
    offset = 0 if signals.start is None else signals.start - settings["start"]
    if abs(offset) > 1 / signals.rate and "speed_range" not in cut:
        advice = f"Give --start {signals.start:.13g} to keep the file's."
        if abs(signals.start or 0) > MAX_START:
            advice = "--start sets that."
        options.say(
            f"Warning: the file's clock starts at {signals.start:.13g} s, but times and windows "
            f"will be on one that starts at {settings['start']:g} s. {advice}"
        )
    seconds = templates.sizes["sample"] / templates.attrs["rate"]
    options.say(f"Done: {out} ({templates.sizes['template']:,} template(s) of {seconds:,g} s)")
