"""`molrec templates`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from molrec_dist.cli import options, reading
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
def cosine(
    velocity: Annotated[str, typer.Argument(help="Time x 2, in any numeric file.")],
    out: options.Out,
    directions: Annotated[int, typer.Option(help="Evenly spaced preferred directions.")] = 8,
    lead: Lead = 0.1,
    decay: Decay = 0.2,
    resolution: Resolution = 0.05,
    start: Start = 0.0,
    speed_range: reading.SpeedRange = None,
    duration: reading.Duration = None,
    rate: reading.Rate = None,
    variable: reading.Variable = None,
    encoding: reading.Encoding = None,
    decimal: reading.Decimal = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Neurons that fire with the velocity along a preferred direction."""
    from molrec_dist.alignment.templates import cosine_templates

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
        options.given(rate=rate, variable=variable, encoding=encoding, decimal=decimal),
        options.given(speed_range=speed_range, duration=duration),
        out,
        overwrite,
    )


@app.command()
def linear(
    stimulus: Annotated[str, typer.Argument(help="One value a sample, in any numeric file.")],
    out: options.Out,
    lead: Lead = 0.0,
    decay: Decay = 0.2,
    resolution: Resolution = 0.05,
    start: Start = 0.0,
    duration: reading.Duration = None,
    rate: reading.Rate = None,
    variable: reading.Variable = None,
    encoding: reading.Encoding = None,
    decimal: reading.Decimal = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Neurons whose rate rises or falls with a stimulus."""
    from molrec_dist.alignment.templates import linear_templates

    _make(
        linear_templates,
        {"lead": lead, "decay": decay, "resolution": resolution, "start": start},
        ("single", stimulus),
        options.given(rate=rate, variable=variable, encoding=encoding, decimal=decimal),
        options.given(duration=duration),
        out,
        overwrite,
    )


@app.command()
def custom(
    calcium: Annotated[str, typer.Argument(help="Template x sample, in any numeric file.")],
    out: options.Out,
    resolution: Resolution = 0.05,
    start: Start = 0.0,
    duration: reading.Duration = None,
    rate: reading.Rate = None,
    variable: reading.Variable = None,
    time_axis: reading.TimeAxis = None,
    encoding: reading.Encoding = None,
    decimal: reading.Decimal = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Your own predictions of calcium, on any scale."""
    from molrec_dist.alignment.templates import custom_templates

    _make(
        custom_templates,
        {"resolution": resolution, "start": start},
        ("channels", calcium),
        options.given(
            rate=rate, variable=variable, time_axis=time_axis, encoding=encoding, decimal=decimal
        ),
        options.given(duration=duration),
        out,
        overwrite,
    )


def _make(
    build: Callable[..., "xr.Dataset"],
    settings: dict[str, Any],
    source: tuple["Shape", str],
    how_to_read: dict[str, Any],
    cut: dict[str, Any],
    out: str,
    overwrite: bool,
) -> None:
    from molrec_dist.alignment.behaviour import advanced, kept_samples, read_signals
    from molrec_dist.io.series import ReadOptions
    from molrec_dist.jobs.datasets import save_dataset

    shape, path = source
    signals = read_signals(path, ReadOptions.checked(**how_to_read), shape)
    names = {"names": signals.names} if shape == "channels" else {}
    try:
        velocity = signals.values if shape == "velocity" else None
        kept = kept_samples(signals.values.shape[1], rate=signals.rate, velocity=velocity, **cut)
        values, how = signals.values, settings
        if "speed_range" in cut:
            # The neuron leads the hand on the real clock, and not across the cuts.
            values, how = advanced(values, settings["lead"] * signals.rate), settings | {"lead": 0}
        templates = build(values[:, kept], rate=signals.rate, **how, **names)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    save_dataset(
        templates,
        out,
        kind="templates",
        overwrite=overwrite,
        parameters=settings | how_to_read | cut,
        inputs={"behaviour": path},
    )
    options.say("\n".join(signals.notes))
    offset = 0 if signals.start is None else signals.start - settings["start"]
    if abs(offset) > 1 / signals.rate and "speed_range" not in cut:
        options.say(
            f"Warning: the file's clock starts at {signals.start:g} s, but times and windows will "
            f"be on one that starts at {settings['start']:g} s. --start sets that."
        )
    seconds = templates.sizes["sample"] / templates.attrs["rate"]
    options.say(f"Done: {out} ({templates.sizes['template']:,} template(s) of {seconds:,g} s)")
